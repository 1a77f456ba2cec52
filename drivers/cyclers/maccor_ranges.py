"""What a Maccor channel can put out. Direct mode drops a bound that is outside this, and still answers OK."""

from dataclasses import dataclass
from typing import Any, Self

from drivers.control import RefusedError, Setpoint, Window
from drivers.cyclers.macnet import number


@dataclass(frozen=True)
class Ranges:
    min_voltage_v: float
    max_voltage_v: float
    charge_tops_a: tuple[float, ...]
    """Of the current ranges 1 to 4."""
    discharge_tops_a: tuple[float, ...]

    @classmethod
    def of(cls, specification: dict[str, Any]) -> Self:
        charge, discharge = (
            tuple(abs(number(specification.get(f"IR{n}{way}"))) for n in (1, 2, 3, 4))
            for way in ("Chg", "Dis")
        )
        return cls(number(specification.get("Vmin")), number(specification.get("Vmax")), charge, discharge)

    def check(self, window: Window) -> None:
        for key, least, most in (
            ("min_voltage_v", self.min_voltage_v, self.max_voltage_v),
            ("max_voltage_v", self.min_voltage_v, self.max_voltage_v),
            ("max_charge_a", 0.0, max(self.charge_tops_a)),
            ("max_discharge_a", 0.0, max(self.discharge_tops_a)),
        ):
            if not least <= (limit := getattr(window, key)) <= most:
                raise RefusedError(
                    f"limits.{key} = {limit:g} is outside the channel's range of {least:g} to {most:g}"
                )

    def current_range(self, setpoint: Setpoint) -> int:
        """The finest that holds the set-point."""
        tops_a = self.discharge_tops_a if setpoint.current_a < 0 else self.charge_tops_a
        fitting = [(top_a, n) for n, top_a in enumerate(tops_a, 1) if abs(setpoint.current_a) < top_a]
        if not (fitting and self.min_voltage_v <= setpoint.voltage_v <= self.max_voltage_v):
            raise RefusedError(
                f"{setpoint.current_a:g} A to {setpoint.voltage_v:g} V is outside the channel's range"
            )
        return min(fitting)[1]
