"""Training: one loop, and a loss and batches for each kind of network."""
