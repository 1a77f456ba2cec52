"""The instruments on a bench, and the logs that they leave."""

from drivers.interfaces import Cycler, CyclerReading, Gauge, Instrument, InstrumentError, Thermocouple

__all__ = ["Cycler", "CyclerReading", "Gauge", "Instrument", "InstrumentError", "Thermocouple"]
