"""A run's folder: writing it, reading it, and going on from it."""
