"""How hard the cell may be charged now."""

import math

from estimator import Cell, Estimate, Observer, Sample
from hil.config.control import FastChargeSettings, LimitSettings
from hil.core.messages import Report

# So that noise on a reading does not trip the limit that a charge is steering along.
_ROOM_V, _ROOM_K = 0.02, 1.0
_HORIZON_PERIODS = 2
_USUAL_MOST_C_RATE, _USUAL_SAFE_C_RATE, _USUAL_MARGIN_V = 3.0, 0.2, 0.02


def ceiling_v(cell: Cell, limits: LimitSettings) -> float:
    return min(cell.max_voltage_v, (limits.max_voltage_v or math.inf) - _ROOM_V)


def _why_careful(sample: Sample, estimate: Estimate) -> str | None:
    """An estimate can be `ok` with no gauge, but nothing would then show plating as it happens."""
    if estimate.quality != "ok":
        return f"the estimate is {estimate.quality}"
    return None if sample.has_gauge else "the channel has no gauge"


class ChargeLimit:
    def __init__(
        self, cell: Cell, settings: FastChargeSettings | None, limits: LimitSettings, period_s: float
    ) -> None:
        most_a = min(_USUAL_MOST_C_RATE * cell.nominal_capacity_ah, limits.max_charge_a or math.inf)
        self.settings = settings or FastChargeSettings(
            max_current_a=most_a,
            anode_margin_v=_USUAL_MARGIN_V,
            safe_current_a=min(_USUAL_SAFE_C_RATE * cell.nominal_capacity_ah, most_a),
        )
        self.ceiling_v = ceiling_v(cell, limits)
        self._hottest_c = math.inf if limits.max_temperature_c is None else limits.max_temperature_c - _ROOM_K
        self._horizon_s = _HORIZON_PERIODS * period_s

    def __call__(self, observer: Observer, sample: Sample, estimate: Estimate) -> float | None:
        limit_a = observer.charge_limit_a(
            self.settings.max_current_a,
            anode_margin_v=self.settings.anode_margin_v,
            horizon_s=self._horizon_s,
            max_voltage_v=self.ceiling_v,
            max_temperature_c=self._hottest_c,
        )
        if limit_a is not None and _why_careful(sample, estimate):
            return min(limit_a, self.settings.safe_current_a)
        return limit_a

    def why_low(self, report: Report) -> str:
        sample, estimate, settings = report.measurement.sample, report.estimate, self.settings
        temperature_c = sample.temperature_c if report.doubted_probe_c is None else report.doubted_probe_c
        if report.charge_limit_a is None or estimate.anode_potential_v is None:
            return "the observer has no estimate"
        if temperature_c is not None and temperature_c > self._hottest_c - _ROOM_K:
            return f"the cell is at {temperature_c:.1f} C, which is too near limits.max_temperature_c"
        if (sample.voltage_v or 0) > self.ceiling_v - _ROOM_V:
            return f"the cell is at {self.ceiling_v:g} V, the most that it may have, and so is full"
        if (why := _why_careful(sample, estimate)) and report.charge_limit_a >= settings.safe_current_a:
            return f"{why}, so fast_charge.safe_current_a is the most"
        if estimate.plated_ah:
            return "lithium has plated, and has yet to strip"
        anode_mv, sd_mv = 1000 * estimate.anode_potential_v, 1000 * (estimate.anode_potential_v_sd or 0)
        return (
            f"the anode, at {anode_mv:.0f} +/- {sd_mv:.0f} mV, is not surely above fast_charge.anode_margin_v"
            f" = {settings.anode_margin_v:g}, and the estimate is {estimate.quality}"
        )
