"""The correction for sampling error: covariances between layers that are within their noise give no increment."""
