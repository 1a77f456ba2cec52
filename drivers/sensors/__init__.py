"""One driver for each kind of gauge and thermocouple."""
