"""The command line's options."""
