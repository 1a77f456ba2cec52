"""The instruments on a bench, and the logs that they leave."""

from drivers.interfaces import Cycler, CyclerReading, Gauge, Instrument, InstrumentError, Thermocouple
from drivers.links.text import TextLink

__all__ = ["Cycler", "CyclerReading", "Gauge", "Instrument", "InstrumentError", "TextLink", "Thermocouple"]
