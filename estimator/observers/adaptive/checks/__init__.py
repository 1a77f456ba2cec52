"""Whether the readings, the cell and its file are to be believed."""
