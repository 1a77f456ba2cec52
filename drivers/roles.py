"""The keys that every driver of a role has: its pace, and corrections to its readings."""

import math
import re
from abc import abstractmethod
from typing import Annotated, Any, Literal, get_args

from pydantic import Field, PositiveFloat, model_validator

from drivers.gauge_units import UNITS, Measures, measured_in
from drivers.interfaces import CyclerReading, InstrumentError
from drivers.sentinels import HIGHEST_READ_C, LOWEST_READ_C
from drivers.settings import Settings

Role = Literal["cycler", "gauge", "thermocouple"]
ROLES: tuple[Role, ...] = get_args(Role)
SIMULATED = "sim"
CORRECTION = re.compile(r"(^|_)(scale|sign|offset)(_|$)")
_Sign = Literal[1, -1]
_KEYS_OF: dict[Measures, tuple[str, str]] = {
    "thickness": ("um_per_v", "offset_um"),
    "force": ("n_per_v", "offset_n"),
    "pressure": ("pa_per_v", "offset_pa"),
}
_THICKNESS_ONLY = ("keyence", "mitutoyo")


class RoleSettings(Settings):
    driver: str
    period_s: Annotated[float, Field(ge=0.01, le=3600)] | None = None
    max_age_s: PositiveFloat | None = None

    @property
    def corrects(self) -> bool:
        """Whether it has a scale, a sign or an offset."""
        fields = type(self).model_fields
        return any(CORRECTION.search(key) and getattr(self, key) != fields[key].default for key in fields)

    @abstractmethod
    def corrected(self, reading: Any) -> Any:
        """With scale, sign and offset applied. InstrumentError if no sensor could read that."""


class CyclerSettings(RoleSettings):
    current_scale: PositiveFloat = 1.0
    current_sign: _Sign = 1
    current_offset_a: float = 0.0
    voltage_scale: PositiveFloat = 1.0
    voltage_sign: _Sign = 1
    voltage_offset_v: float = 0.0

    def corrected(self, reading: CyclerReading) -> CyclerReading:
        current_a = self.current_sign * self.current_scale * reading.current_a + self.current_offset_a
        voltage_v = self.voltage_sign * self.voltage_scale * reading.voltage_v + self.voltage_offset_v
        return CyclerReading(_possible(current_a, -1e5, 1e5, "A"), _possible(voltage_v, -2000, 2000, "V"))


class _OneValueSettings(RoleSettings):
    scale: PositiveFloat = 1.0
    sign: _Sign = 1


class GaugeSettings(_OneValueSettings):
    measures: Measures = "thickness"
    offset_um: float = 0.0
    offset_n: float = 0.0
    offset_pa: float = 0.0

    @model_validator(mode="before")
    @classmethod
    def _its_keys_say_what_it_measures(cls, table: Any) -> Any:
        return {"measures": measures_of(table)} | table if isinstance(table, dict) else table

    def corrected(self, reading: float) -> float:
        offset, most = (
            self.offset_um + self.offset_n + self.offset_pa,
            1e9 if self.measures == "pressure" else 1e6,
        )
        unit = next(iter(UNITS[self.measures]))
        return _possible(self.sign * self.scale * reading + offset, -most, most, unit)


class AnalogueSettings(Settings):
    """The scale of a gauge whose output is a voltage."""

    um_per_v: PositiveFloat | None = None
    n_per_v: PositiveFloat | None = None
    pa_per_v: PositiveFloat | None = None

    @property
    def per_v(self) -> float | None:
        return self.um_per_v or self.n_per_v or self.pa_per_v


class ThermocoupleSettings(_OneValueSettings):
    offset_k: float = 0.0

    def corrected(self, reading: float) -> float:
        return _possible(self.sign * self.scale * reading + self.offset_k, LOWEST_READ_C, HIGHEST_READ_C, "C")


def measures_of(table: dict[str, Any]) -> Measures:
    """What a gauge's table says that it measures. ValueError if its keys disagree."""
    said = {key: measures for measures, keys in _KEYS_OF.items() for key in keys if key in table}
    if isinstance(unit := table.get("unit"), str) and (found := measured_in(unit)):
        said["unit"] = found[0]
    if table.get("driver") in _THICKNESS_ONLY:
        said["driver"] = "thickness"
    if table.get("measures") in list(_KEYS_OF):
        said["measures"] = table["measures"]
    if len(set(said.values())) > 1:
        raise ValueError(", and ".join(f"{key} is for {measures}" for key, measures in said.items()))
    return next(iter(said.values()), "thickness")


def _possible(value: float, least: float, most: float, unit: str) -> float:
    if not least <= value <= most:
        shown = f"{value:g} {unit}" if math.isfinite(value) else value
        raise InstrumentError(f"it reads {shown}, which cannot be: check the sensor, and its scale")
    return float(value)
