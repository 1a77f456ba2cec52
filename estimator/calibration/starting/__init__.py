"""The cells that a fit starts from."""
