"""Compares the anode's estimated potential with a reference electrode's reading."""

import math
from dataclasses import dataclass

from hil.core.messages import Listener, Report

_NEAR_PLATING_V = 0.2  # above it the potential is steep, and its errors would swamp those that matter
_LEAST_C_RATE = 0.005  # a cycler's noise at rest is no charge


@dataclass
class _Errors:
    count: int = 0
    total_v: float = 0.0
    squares: float = 0.0
    covered: int | None = None
    """None from an observer that states no deviation."""

    def add(self, error_v: float, sd_v: float | None) -> None:
        self.count += 1
        self.total_v += error_v
        self.squares += error_v * error_v
        if sd_v is not None:
            self.covered = (self.covered or 0) + (abs(error_v) <= 2 * sd_v)

    def __str__(self) -> str:
        rms_mv, mean_mv = 1000 * math.sqrt(self.squares / self.count), 1000 * self.total_v / self.count
        text = f"{rms_mv:.1f} mV RMS, mean {mean_mv:+z.1f} mV"
        return (
            text if self.covered is None else f"{text}, {100 * self.covered / self.count:.0f} % within 2 sd"
        )


class AnodeComparison(Listener):
    def __init__(self, capacity_ah: float) -> None:
        self._least_a = _LEAST_C_RATE * capacity_ah
        self._all, self._charging = _Errors(), _Errors()

    def on_report(self, report: Report) -> None:
        measured_v, estimate = report.measurement.reference_anode_v, report.estimate
        if measured_v is None or estimate.anode_potential_v is None:
            return
        error = estimate.anode_potential_v - measured_v, estimate.anode_potential_v_sd
        self._all.add(*error)
        if measured_v < _NEAR_PLATING_V and (report.measurement.sample.current_a or 0) > self._least_a:
            self._charging.add(*error)

    def lines(self) -> dict[str, str]:
        """Empty unless the log has such readings."""
        lines = {
            "Anode error": ("estimate minus reference electrode", self._all),
            "Anode on charge": (f"where it reads below {_NEAR_PLATING_V} V", self._charging),
        }
        return {name: f"{errors} ({rows})" for name, (rows, errors) in lines.items() if errors.count}
