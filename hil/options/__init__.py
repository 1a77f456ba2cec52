"""The command line's options. Nothing here may import what is slow to load."""
