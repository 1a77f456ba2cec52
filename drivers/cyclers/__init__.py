"""One driver for each kind of cycler."""
