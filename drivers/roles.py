"""The keys that every driver of a role has: its pace, and corrections to its readings."""

import math
from abc import abstractmethod
from typing import Annotated, Any, Literal, get_args

from pydantic import Field, PositiveFloat

from drivers.interfaces import CyclerReading, InstrumentError
from drivers.sentinels import COLDEST_C, HOTTEST_C
from drivers.settings import Settings

Role = Literal["cycler", "gauge", "thermocouple"]
ROLES: tuple[Role, ...] = get_args(Role)
_Sign = Literal[1, -1]


class RoleSettings(Settings):
    driver: str
    period_s: Annotated[float, Field(ge=0.01, le=3600)] | None = None
    max_age_s: PositiveFloat | None = None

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
    offset_um: float = 0.0

    def corrected(self, reading: float) -> float:
        return _possible(self.sign * self.scale * reading + self.offset_um, -1e6, 1e6, "um")


class ThermocoupleSettings(_OneValueSettings):
    offset_k: float = 0.0

    def corrected(self, reading: float) -> float:
        return _possible(self.sign * self.scale * reading + self.offset_k, COLDEST_C, HOTTEST_C, "C")


def _possible(value: float, least: float, most: float, unit: str) -> float:
    if not least <= value <= most:
        shown = f"{value:g} {unit}" if math.isfinite(value) else value
        raise InstrumentError(f"it reads {shown}, which cannot be: check the sensor, and its scale")
    return float(value)
