"""Neural networks, their training and their weights files."""
