"""The units in which gauges report."""

UM_PER_UNIT = {"um": 1, "µm": 1, "mm": 1000, "in": 25400}
