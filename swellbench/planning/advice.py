"""What a plan's uncertainty costs, which test would win that back, and where the cell file is stretched."""

from dataclasses import replace

import numpy as np

from estimator.calibration.uncertainty import with_anode_measured, with_half_cell
from estimator.cells.errors import FittedRange
from estimator.model.effects import ZERO_CELSIUS_K
from estimator.observers.adaptive.forecast import TEMPERATURE_C
from swellbench.planning.search import Search, Step, minutes_of

_WORTH_A_TEST = 0.02  # of the charge's time
_NEAR_K, _NEAR_CURRENT = 2.0, 1.05  # a chamber and a cycler repeat no better


def is_outside(fitted: FittedRange, least_c: float, most_c: float, current_a: float) -> tuple[bool, bool]:
    """In temperature, and in current."""
    beyond_k = max(fitted.least_k - ZERO_CELSIUS_K - least_c, most_c + ZERO_CELSIUS_K - fitted.most_k)
    return beyond_k > _NEAR_K, current_a > _NEAR_CURRENT * fitted.most_a


def _reach_of(steps: list[Step]) -> tuple[float, float, float]:
    """The least and the most °C, and the most current."""
    celsius = np.concatenate([step.rows[:, TEMPERATURE_C] for step in steps])
    return float(celsius.min()), float(celsius.max()), max(step.current_a for step in steps)


def range_warnings(search: Search, steps: list[Step]) -> list[str]:
    fitted, (least_c, most_c, most_a) = search.forecast.cell.fitted_range, _reach_of(steps)
    ends_c = f"{fitted.least_k - ZERO_CELSIUS_K:.0f} to {fitted.most_k - ZERO_CELSIUS_K:.0f} °C"
    span_c = " to ".join(dict.fromkeys(str(round(celsius)) for celsius in (least_c, most_c)))
    causes = (
        f"the cell is at {span_c} °C, and its file was fitted from {ends_c}",
        f"the plan reaches {most_a:g} A, and the cell file was fitted up to {fitted.most_a:.3g} A",
    )
    return [
        f"outside the calibrated range: {cause}. The deviations are widened, but the plan is less sure"
        for cause, holds in zip(causes, is_outside(fitted, least_c, most_c, most_a), strict=True)
        if holds
    ]


def uncertainty_cost(search: Search, steps: list[Step]) -> tuple[float, dict[str, float]]:
    """In minutes, and the most that each test would win back, with the best first."""
    forecast, goal, minutes = search.forecast, search.goal, minutes_of(steps)
    certain = Search(forecast, goal, sds=0.0).quickest(steps) or steps
    cost_min = max(minutes - minutes_of(certain), 0.0)
    if cost_min < _WORTH_A_TEST * minutes:
        return cost_min, {}
    known, fitted = forecast.cell.known_errors, forecast.cell.fitted_range
    least_c, most_c, most_a = _reach_of(certain)
    wider = replace(
        fitted,
        least_k=min(fitted.least_k, least_c + ZERO_CELSIUS_K),
        most_k=max(fitted.most_k, most_c + ZERO_CELSIUS_K),
        most_a=max(fitted.most_a, most_a),
    )
    there = f"at {goal.ambient_c:g} °C"
    surer = {"more full cycles in this cell's log, at several currents": forecast.surer(of_health=True)}
    if any(is_outside(fitted, least_c, most_c, most_a)):
        surer[f"a calibration log {there} with pulses of {most_a:g} A"] = forecast.surer(fitted=wider)
    if not forecast.cell.plating.is_on:
        surer[f"a ladder {there}, or a reference electrode"] = forecast.surer(with_anode_measured(known))
    surer["a half cell of the negative electrode"] = forecast.surer(with_half_cell(known))
    won = {
        test: min(minutes - minutes_of(Search(forecast, goal, surer=after).quickest(steps)), cost_min)
        for test, after in surer.items()
    }
    best_first = sorted(won, key=won.__getitem__, reverse=True)
    return cost_min, {test: won[test] for test in best_first if won[test] >= _WORTH_A_TEST * minutes}
