"""The serial and the local update, behind one protocol."""
