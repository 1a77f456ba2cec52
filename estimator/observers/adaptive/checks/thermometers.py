"""Two ways to tell how far a cell's temperature has moved from its probe's, within the last hour or so.

thickness:   (the gauge − what lithium has added) / the thermal expansion − the probe
resistance:  the voltage that the earlier resistance does not explain / the voltage's change per kelvin
"""

import math

import numpy as np

from estimator.cells.parameters import Cell
from estimator.compiled import Record
from estimator.observers.adaptive import unknowns as u
from estimator.observers.adaptive.checks.fixtures import HOUR, MEMORIES_S, MINUTE, SMOOTHED
from estimator.observers.adaptive.tracker import LEAP_UM
from estimator.observers.adaptive.yardsticks import GOOD_RESIDUAL_V, RESTING_C_RATE, SETTLING_S

_THICKNESS, _SWELLING_ERROR, _WEAR, _OHM, _GAIN, _RESISTANCE, _RESISTANCE_SD = _PLACES = range(7)

# One deviation of each.
_GAUGE_FLOOR_K = 0.7
_SWELLING_PER_MISFIT, _UNSURE_SWELLING = 0.015, 0.5
_OVERPOTENTIAL_ERROR, _CHARGE_ERROR = 0.1, 0.005
_UNKNOWN_K = 100.0


class Thermometers:
    def __init__(self, cell: Cell) -> None:
        self._um_per_k = 1e6 * cell.thermal_expansion_m_per_k
        self._now = np.zeros(len(_PLACES))
        self._means = np.zeros((len(MEMORIES_S), len(_PLACES)))
        self._was_sure = False
        self.start_again()

    def start_again(self) -> None:
        self._probe_k = self._reading_um = self._resting_um = math.nan
        self._um_per_ah = self._expected_um = self._warmed_k = self._silent_s = 0.0
        self._gauge_counts = False
        self._now[:] = self._means[:] = 0.0
        self._now[_GAIN] = self._means[:, _GAIN] = 1.0
        self._now[_RESISTANCE_SD] = self._means[:, _RESISTANCE_SD] = _UNKNOWN_K

    def read_probe(self, step_s: float, probe_k: float, *, anchored: bool) -> None:
        if math.isnan(self._probe_k):
            self._means[:], self._probe_k = self._now, probe_k
        self._warmed_k, self._probe_k = self._warmed_k + probe_k - self._probe_k, probe_k
        shares = -np.expm1(-step_s / MEMORIES_S)
        shares[HOUR] *= not anchored
        self._before = self._means[MINUTE].copy()
        self._means += shares * (self._now - self._means)

    def count_from_a_minute_ago(self) -> None:
        """Leaving out the latest reading, which may hold the whole of a jump."""
        self._means[HOUR] = self._before

    def by_the_cell_k(self, since: int = HOUR) -> tuple[float, float]:
        """From its thickness and its resistance together, and the deviation of that."""
        moved = (self._means[SMOOTHED] - self._means[since]).tolist()
        gauge_sd_k = _GAUGE_FLOOR_K + abs(moved[_SWELLING_ERROR]) + abs(moved[_WEAR])
        gauge = (gauge_sd_k if self._gauge_counts else _UNKNOWN_K) ** -2
        by_resistance_k, resistance_sd_k = self._means[SMOOTHED, _RESISTANCE:].tolist()
        resistance = resistance_sd_k**-2
        smooth_k = (gauge * moved[_THICKNESS] + resistance * by_resistance_k) / (gauge + resistance)
        return smooth_k, 1 / math.sqrt(gauge + resistance)

    def forget_the_gauge(self) -> None:
        self._reading_um = math.nan

    def forget_the_line(self) -> None:
        """After a fit, the model's swelling jumps where the cell's does not."""
        self._resting_um = math.nan

    def read_gauge(
        self, step_s: float, charge_ah: float, reading_um: float, tracker: Record, scales: Record, sure: bool
    ) -> None:
        fitted, resting_um = tracker["fitted"], float(tracker["expansion"]["resting"])
        swelling_um = float(fitted[u.GAIN]) * (resting_um - self._resting_um)
        if math.isnan(swelling_um):
            swelling_um = self._um_per_ah * charge_ah
        elif abs(charge_ah) * 3600 > RESTING_C_RATE * scales["capacity_ah"] * step_s:
            self._um_per_ah = swelling_um / charge_ah
        self._resting_um, self._now[_GAIN] = resting_um, fitted[u.THERMAL_GAIN]
        um_per_k = self._um_per_k * max(float(self._means[HOUR, _GAIN]), 0.3)
        self._expected_um, self._silent_s = self._expected_um + swelling_um, self._silent_s + step_s
        if um_per_k > 0 and not math.isnan(reading_um):
            thermal_um = reading_um - self._reading_um - self._expected_um
            self._now[_THICKNESS] += (
                thermal_um / um_per_k if abs(thermal_um) < 2 * LEAP_UM else 0.0
            ) - self._warmed_k
            error = min(
                _SWELLING_PER_MISFIT * scales["expansion_misfit"] if sure else math.inf, _UNSURE_SWELLING
            )
            self._now[_SWELLING_ERROR] += error * self._expected_um / um_per_k
            self._now[_WEAR] += _CHARGE_ERROR * abs(self._expected_um) / um_per_k
            self._reading_um, self._expected_um, self._warmed_k, self._silent_s = reading_um, 0.0, 0.0, 0.0
        is_read = not math.isnan(self._reading_um) and self._silent_s < 2 * SETTLING_S
        self._gauge_counts = bool(is_read and not scales["gauge_aside"])

    def read_voltage(
        self, voltage_v: float, offset_k: float, tracker: Record, scales: Record, sure: bool
    ) -> None:
        """The model ran at `offset_k` above the probe."""
        fitted, line = tracker["fitted"], tracker["voltage"]
        self._now[_OHM], v_per_k = fitted[u.RESISTANCE], float(line["slopes"][u.PROBE_ERROR])
        error_v = (
            GOOD_RESIDUAL_V * scales["voltage_misfit"]
            + _OVERPOTENTIAL_ERROR * abs(voltage_v - line["resting"])
            + _CHARGE_ERROR * scales["capacity_ah"] * abs(line["slopes"][u.NEG_LITHIUM])
        )
        self._was_sure = self._was_sure or sure
        if not self._was_sure:  # finding the resistance is no change of it
            self._means[:, _OHM] = self._now[_OHM]
        if not (sure and error_v < _UNKNOWN_K * abs(v_per_k)):
            self._now[_RESISTANCE], self._now[_RESISTANCE_SD] = 0.0, _UNKNOWN_K
            return
        gained_v = (self._now[_OHM] - self._means[HOUR, _OHM]) * tracker["sample"]["state"]["current_a"]
        by_k = (voltage_v - line["physical"] + gained_v) / v_per_k + offset_k
        by_k += fitted[u.PROBE_ERROR] + fitted[u.AMBIENT_ERROR]
        self._now[_RESISTANCE] = min(max(by_k, -_UNKNOWN_K), _UNKNOWN_K)
        self._now[_RESISTANCE_SD] = error_v / abs(v_per_k)
