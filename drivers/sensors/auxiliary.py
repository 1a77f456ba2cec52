"""Sensors that are wired to a cycler's auxiliary inputs."""

from abc import abstractmethod
from typing import ClassVar

from pydantic import field_validator

from drivers.gauge_units import UNITS, Measures, measured_in
from drivers.interfaces import Cycler, Gauge, Instrument, InstrumentError, Thermocouple
from drivers.links.settings import Ordinal
from drivers.roles import AnalogueSettings
from drivers.settings import Settings

_VOLTS = {"V": 1.0, "mV": 1e-3}
_MOST_V = 100  # an open input reads -2500 or the like


class CyclerWithInputs(Cycler):
    usual_input: ClassVar[int | str] = 1
    """For a temperature. It also shows whether inputs have numbers or names."""
    usual_gauge_input: ClassVar[int | str] = 1
    gauge_input_types: ClassVar[tuple[type, ...]] = (int,)

    @abstractmethod
    async def read_input_c(self, which: int | str) -> float: ...

    @abstractmethod
    async def read_gauge_input(self, which: int | str) -> tuple[float, str]:
        """With its unit, which is empty if the cycler does not say."""


class AuxSettings(Settings):
    input: Ordinal | str | None = None


class AuxGaugeSettings(AuxSettings, AnalogueSettings):
    measures: Measures = "thickness"
    unit: str | None = None

    @field_validator("unit")
    @classmethod
    def _is_a_gauges(cls, unit: str) -> str:
        if not measured_in(unit):
            raise ValueError(
                f"should be one of {', '.join(name for units in UNITS.values() for name in units)}"
            )
        return unit


class Aux(Instrument[float]):
    _input: int | str

    def __init__(self, cycler: Cycler) -> None:
        if not isinstance(cycler, CyclerWithInputs):
            raise ValueError("aux needs a cycler that has inputs: arbin, logfile, maccor, mqtt or neware")
        self._cycler, self.sets_own_pace = cycler, cycler.sets_own_pace

    async def identify(self) -> str:
        return f"the cycler's input {self._input}"


class AuxThermocouple(Aux, Thermocouple):
    def __init__(self, settings: AuxSettings, cycler: Cycler) -> None:
        super().__init__(cycler)
        self._input = settings.input or self._cycler.usual_input
        if not isinstance(self._input, type(self._cycler.usual_input)):
            raise ValueError(f"for this cycler, input should be like {self._cycler.usual_input!r}")

    async def read(self) -> float:
        return await self._cycler.read_input_c(self._input)


class AuxGauge(Aux, Gauge):
    def __init__(self, settings: AuxGaugeSettings, cycler: Cycler) -> None:
        super().__init__(cycler)
        self._settings, self._input = settings, settings.input or self._cycler.usual_gauge_input
        if not isinstance(self._input, self._cycler.gauge_input_types):
            raise ValueError(f"for this cycler, input should be like {self._cycler.usual_gauge_input!r}")
        if settings.unit and settings.per_v:
            raise ValueError("give a scale per volt, or the unit that the cycler scales it to, but not both")

    async def read(self) -> float:
        settings, name = self._settings, f"input {self._input}"
        value, unit = await self._cycler.read_gauge_input(self._input)
        if settings.per_v:
            if (unit or "V") not in _VOLTS:
                raise InstrumentError(
                    f"{name} reads in {unit[:20]!a}, not in volts; choose another, or give no scale"
                )
            if abs(volts := value * _VOLTS[unit or "V"]) > _MOST_V:
                raise InstrumentError(f"{name} reads {volts:g} V, as it does with nothing connected")
            return settings.per_v * volts
        if unit in _VOLTS or not (unit or settings.unit):
            cure = "is in volts, so give" if unit else "states no unit, so give unit, or for volts"
            raise InstrumentError(f"{name} {cure} um_per_v, n_per_v or pa_per_v")
        found = measured_in(unit) or measured_in(settings.unit or "")
        if not found or found[0] != settings.measures:
            raise InstrumentError(
                f"{name} reads in {unit[:20]!a}, which is no {settings.measures}; see measures and input"
            )
        return value * found[1]
