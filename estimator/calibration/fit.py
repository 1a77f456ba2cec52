"""Finds the knobs: the size by a search, then the balance from several starts, then everything at once."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import least_squares

from estimator.calibration.edits import BALANCE, ENERGIES, LAG, RATES, Knob, starting_point
from estimator.calibration.runs import Points, predicted
from estimator.calibration.trial import Trial, swing_um, try_out
from estimator.cells.bpx_file import cell_from
from estimator.cells.document import Section
from estimator.cells.parameters import Array
from estimator.model.balance import inventory_at, window_ah
from estimator.model.records import constants_of

_SIZES = (1.0, 1.03, 1.1, 1.25, 1.5, 2.0, 3.0, 5.0)  # the cell's capacity over the charge that a run spans
_NEG_CAPACITY_STARTS = (-0.1, 0.0, 0.1, 0.2)
# Model errors are correlated, so a run holds far fewer independent readings than rows.
_READINGS_PER_SPAN = 150
_SPANNED_K = 8.0
_WILD_SDS = 4.0
_LEAST_ERROR_V, _LEAST_ERROR_SWINGS = 5e-4, 5e-4


@dataclass(frozen=True)
class Fit:
    trial: Trial
    swing_um: float
    narrowing: dict[str, float]
    """By label, the deviation of each knob after the fit over that before it."""


def fit(document: Section, points: Points, on_progress: Callable[[float], None]) -> Fit:
    swing = swing_um(points)
    start, first_x = _sized(document, points, gauged=bool(swing))
    cell = cell_from("start", start)
    rates = RATES | (LAG if cell.has_flat_positive else {})
    starts = {f"start{run}": Knob("", 0.5) for run in range(len(points.runs))}
    centre = dict.fromkeys(BALANCE | RATES | LAG | ENERGIES, 0.0) | dict(zip(starts, first_x, strict=True))
    crowding = np.sqrt(max(1, len(points.run) / (_READINGS_PER_SPAN * points.throughput_ah / points.span_ah)))
    # A run that starts at rest shows the open-circuit voltage itself, which pins its state.
    rested = np.diff(points.run, prepend=-1) * [
        abs(points.runs[r].current_a[0]) < points.span_ah / 50 for r in points.run
    ]
    crowding = np.array([np.where(rested, 0.3, crowding), np.full(len(rested), crowding)])
    rough = crowding * [[0.02], [0.02 * swing or 1]]
    trying = partial(try_out, start, cell.lithium_ah, points, swing=swing)

    loads, balances = points.loads(cell), []
    for index, growth in enumerate(_NEG_CAPACITY_STARTS):
        guess = centre | {"neg_capacity": growth} | {name: centre[name] * np.exp(-growth) for name in starts}
        balances.append(
            _minimise(partial(trying, deviations=rough, loads=loads), BALANCE | starts, centre, guess, 12)
        )
        on_progress(0.1 * (index + 1))
    knobs = min(balances, key=lambda result: result[0])[1]

    temperatures_c = np.concatenate([run.temperature_c for run in points.runs])
    known_c = temperatures_c[~np.isnan(temperatures_c)]
    spanned = len(known_c) > 0 and np.ptp(np.percentile(known_c, [5, 95])) > _SPANNED_K
    free, deviations = BALANCE | starts | rates | (ENERGIES if spanned else {}), rough
    for progress in (0.6, 0.8, 1.0):
        _, knobs, narrowing = _minimise(partial(trying, deviations=deviations), free, centre, knobs, 10)
        trial = trying(knobs, deviations)
        deviations = crowding * np.array(
            [
                _deviations(trial.voltage.errors, _LEAST_ERROR_V),
                _deviations(trial.expansion.errors, _LEAST_ERROR_SWINGS * swing)
                if trial.expansion
                else rough[1],
            ]
        )
        on_progress(progress)
    return Fit(
        trial,
        swing,
        {knob.label: narrowing.get(name, 1.0) for name, knob in (BALANCE | rates | ENERGIES).items()},
    )


def _deviations(errors: Array, least: float) -> Array:
    """The usual error, and more for a wild one, so that it pulls no harder than one of a few deviations."""
    usual = max(least, float(np.nanpercentile(np.abs(errors), 68)))
    return usual * np.sqrt(np.maximum(1, np.nan_to_num(np.abs(errors)) / (_WILD_SDS * usual)))


def _sized(document: Section, points: Points, *, gauged: bool) -> tuple[Section, list[float]]:
    """The starting cell at the size that suits the voltage best, and each run's first `neg_average`."""
    given = cell_from("start", document)
    capacity_ah = window_ah(constants_of(given), inventory_at(given, 0))[1]
    candidates = []
    for size in _SIZES:
        start = starting_point(document, size * points.span_ah / capacity_ah, gauged=gauged)
        cell = cell_from("start", start)
        loads, (empty_ah, window) = points.loads(cell), window_ah(constants_of(cell), inventory_at(cell, 0))
        total, first_x = 0.0, []
        for run in range(len(points.runs)):
            own = np.flatnonzero((points.run == run) & ~np.isnan(points.voltage_v))
            own, charge_ah = own[:: len(own) // 300 + 1], points.charge_ah[points.run == run]
            tries_ah = empty_ah + np.linspace(-charge_ah.min(), window - charge_ah.max(), 31)
            costs = [
                _unexplained(
                    points.voltage_v[own] - predicted(cell, loads[own], ah + points.charge_ah[own])[0],
                    loads["current_a"][own],
                )
                for ah in tries_ah
            ]
            total += min(costs) * np.count_nonzero(points.run == run)
            first_x.append(tries_ah[np.argmin(costs)] / cell.neg.capacity_ah(cell.area_m2))
        candidates.append((total, start, first_x))
    return min(candidates, key=lambda candidate: candidate[0])[1:]


def _unexplained(errors_v: Array, current_a: Array) -> float:
    """What is left once a resistance has explained what it can."""
    ohm = errors_v @ current_a / (current_a @ current_a + 1e-12)
    return float(np.mean(np.abs(errors_v - ohm * current_a)))


def _minimise(
    trying: Callable[[Mapping[str, float]], Trial],
    free: Mapping[str, Knob],
    centre: dict[str, float],
    guess: dict[str, float],
    most_steps: int,
) -> tuple[float, dict[str, float], dict[str, float]]:
    """The cost, the knobs, and the deviation of each free one in units of its prior's."""

    def knobs_at(sds: Array) -> dict[str, float]:
        return guess | {
            name: centre[name] + free[name].sd * sd for name, sd in zip(free, sds.tolist(), strict=True)
        }

    # Shifted away from 0, because the solver sizes its differences by the values themselves.
    first = np.clip([(guess[name] - centre[name]) / knob.sd for name, knob in free.items()], -3.9, 3.9) + 5
    result = least_squares(
        lambda shifted: np.concatenate([trying(knobs_at(shifted - 5)).misfit, shifted - 5]),
        first,
        bounds=(1, 9),
        diff_step=2e-4,
        ftol=1e-3,
        x_scale="jac",
        max_nfev=most_steps,
    )
    sds = np.sqrt(np.linalg.inv(result.jac.T @ result.jac).diagonal())
    return result.cost, knobs_at(result.x - 5), dict(zip(free, sds.tolist(), strict=True))
