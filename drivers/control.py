"""What a cycler can be told, beyond being read."""

from abc import abstractmethod
from dataclasses import dataclass

from drivers.interfaces import Cycler, InstrumentError


class RefusedError(InstrumentError):
    """The instrument heard a command and did not carry it out, so repeating it will not help."""


class OutputOffError(InstrumentError):
    """The cycler cannot see the cell while its output is off."""


@dataclass(frozen=True, slots=True)
class Setpoint:
    """This current until the cell reaches this voltage, which is then held. No current is a rest."""

    current_a: float
    voltage_v: float


REST = Setpoint(0.0, 0.0)


@dataclass(frozen=True)
class Window:
    """The limits that an instrument can keep by itself. Both currents are magnitudes."""

    min_voltage_v: float
    max_voltage_v: float
    max_charge_a: float
    max_discharge_a: float


class Stoppable(Cycler):
    @abstractmethod
    async def switch_off(self) -> None:
        """Returns only once the output has been read back as off. Otherwise InstrumentError."""


class Source(Stoppable):
    @abstractmethod
    async def prepare(self, window: Window, *, take_over: bool) -> None:
        """Write the limits and read them back, with the output off.

        A test that may be somebody else's is ended only with `take_over`.
        """

    @abstractmethod
    async def apply(self, setpoint: Setpoint) -> None:
        """Called once a sample. The first call switches the output on."""
