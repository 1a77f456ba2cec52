"""The errors of the estimated state and health."""
