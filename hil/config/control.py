"""A channel's `limits`, `control` and `fast_charge` tables."""

from collections.abc import Collection
from typing import Annotated, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from drivers.control import Window
from drivers.roles import Role
from drivers.schedules.sequence import Steps
from drivers.settings import Settings
from estimator.measurands import MEASURANDS

_KEYS_BY_ROLE: dict[Role, tuple[str, ...]] = {
    "cycler": ("min_voltage_v", "max_voltage_v", "max_charge_a", "max_discharge_a", "max_silence_s"),
    "thermocouple": ("min_temperature_c", "max_temperature_c"),
}
_GAUGE_KEYS: dict[str, tuple[str, ...]] = {
    name: (f"max_{kind.field}", f"max_{kind.field}_per_min") for name, kind in MEASURANDS.items()
}


class LimitSettings(Settings):
    min_voltage_v: PositiveFloat | None = None
    max_voltage_v: PositiveFloat | None = None
    max_charge_a: PositiveFloat | None = None
    max_discharge_a: PositiveFloat | None = None
    min_temperature_c: float | None = None
    max_temperature_c: float | None = None
    max_expansion_um: PositiveFloat | None = None
    max_expansion_um_per_min: PositiveFloat | None = None
    max_force_n: PositiveFloat | None = None
    max_force_n_per_min: PositiveFloat | None = None
    max_pressure_pa: PositiveFloat | None = None
    max_pressure_pa_per_min: PositiveFloat | None = None
    max_silence_s: PositiveFloat | None = None
    max_plated_ah: PositiveFloat | None = None
    stop_cycler: bool = False

    @model_validator(mode="after")
    def _windows_are_open(self) -> Self:
        for quantity in ("voltage_v", "temperature_c"):
            least, most = getattr(self, f"min_{quantity}"), getattr(self, f"max_{quantity}")
            if least is not None and most is not None and least >= most:
                raise ValueError(f"min_{quantity} must be below max_{quantity}")
        return self

    def check_against(self, roles: Collection[Role], measures: str, *, all_needed: bool) -> None:
        keys_by_role: dict[Role, tuple[str, ...]] = {**_KEYS_BY_ROLE, "gauge": _GAUGE_KEYS[measures]}
        for other, keys in _GAUGE_KEYS.items():
            if other != measures and (stated := [key for key in keys if getattr(self, key) is not None]):
                raise ValueError(f"limits.{stated[0]} needs a gauge that measures {other}")
        for role, keys in keys_by_role.items():
            stated = [key for key in keys if getattr(self, key) is not None]
            if stated and role not in roles:
                raise ValueError(f"limits.{stated[0]} needs a {role}, and the channel has none")
        missing = [key for role in roles for key in keys_by_role[role] if getattr(self, key) is None]
        if all_needed and missing:
            raise ValueError(f"control needs every limit; add to limits: {', '.join(missing)}")

    def window(self) -> Window:
        """Only where every limit is stated."""
        return Window(*(getattr(self, key) for key in _KEYS_BY_ROLE["cycler"][:4]))


class ControlSettings(Steps):
    enabled: bool
    mqtt_commands: bool = False
    beyond_cell_limits: bool = False
    max_hold_s: PositiveFloat | None = None


class FastChargeSettings(Settings):
    max_current_a: PositiveFloat
    anode_margin_v: Annotated[float, Field(ge=0, le=0.2)]
    safe_current_a: NonNegativeFloat

    @model_validator(mode="after")
    def _safe_is_lower(self) -> Self:
        if self.safe_current_a > self.max_current_a:
            raise ValueError("safe_current_a must not be above max_current_a")
        return self
