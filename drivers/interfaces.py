"""The three roles that an instrument can play."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, TypeVar

Reading = TypeVar("Reading")


class InstrumentError(Exception):
    """An instrument gave no reading. The message says why, in words for the person at the bench."""


@dataclass(frozen=True, slots=True)
class CyclerReading:
    """Positive current charges the cell."""

    current_a: float
    voltage_v: float


class Instrument(ABC, Generic[Reading]):
    shortest_period_s: float = 0.0
    """It is read no more often than this."""
    sets_own_pace: bool = False
    """`read` waits for the next reading to come by itself, which is then new however long the wait."""

    @abstractmethod
    async def read(self) -> Reading:
        """A fresh reading, or InstrumentError. It must not block the event loop."""

    async def identify(self) -> str:
        """What it is, for people. It may raise InstrumentError."""
        return type(self).__name__

    async def close(self) -> None:
        """Called once, when the run ends."""


class Cycler(Instrument[CyclerReading]):
    """Reads current and voltage."""


class Gauge(Instrument[float]):
    """Reads thickness in µm from any zero. Positive is a thicker cell.

    With `measures = "force"` or `"pressure"` in its config, it reads N or Pa instead.
    """


class Thermocouple(Instrument[float]):
    """Reads the cell's surface temperature in °C."""
