"""What a dataset's variables are and where they are: by its layout, by CF's attributes, and last by name."""
