"""Compares the anode's estimated potential with a reference electrode's reading."""

import numpy as np

from estimator.compiled import Array
from hil.charts.blocks import Block
from swellbench.analysis.findings import Residual

_NEAR_PLATING_V = 0.2  # above it the potential is steep, and its errors would swamp those that matter
_LEAST_C_RATE = 0.005  # a cycler's noise at rest is no charge


class _Errors:
    def __init__(self) -> None:
        self.residual, self._covered, self._with_sd = Residual(), 0, 0

    def add(self, errors_v: Array, sds_v: Array) -> None:
        self.residual.add(errors_v)
        self._with_sd += int(np.count_nonzero(~np.isnan(errors_v + sds_v)))
        self._covered += int(np.count_nonzero(np.abs(errors_v) <= 2 * sds_v))

    def __str__(self) -> str:
        count, total_v = self.residual.count, self.residual.total
        text = f"{1000 * self.residual.rms:.1f} mV RMS, mean {1000 * total_v / count:+z.1f} mV"
        return f"{text}, {100 * self._covered / count:.0f} % within 2 sd" if self._with_sd else text


class AnodeComparison:
    def __init__(self, capacity_ah: float) -> None:
        self._least_a = _LEAST_C_RATE * capacity_ah
        self._all, self._charging = _Errors(), _Errors()

    def add(self, block: Block) -> None:
        errors_v, sds_v = (
            block["anode_potential_v"] - block["reference_anode_v"],
            block["anode_potential_v_sd"],
        )
        charging = (block["reference_anode_v"] < _NEAR_PLATING_V) & (block["current_a"] > self._least_a)
        self._all.add(errors_v, sds_v)
        self._charging.add(errors_v[charging], sds_v[charging])

    def lines(self) -> dict[str, str]:
        """Empty unless the log has such readings."""
        lines = {
            "Anode error": ("estimate minus reference electrode", self._all),
            "Anode on charge": (f"where it reads below {_NEAR_PLATING_V} V", self._charging),
        }
        return {name: f"{errors} ({rows})" for name, (rows, errors) in lines.items() if errors.residual.count}
