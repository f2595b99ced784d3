"""Quality control: a file for each check, and `control.py` for their order."""
