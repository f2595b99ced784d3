"""What a dataset's variables are and where they are: by CF's attributes, by a model's own ways, and last by name."""
