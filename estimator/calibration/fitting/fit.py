"""Finds the best start and balance on a few points, then fits everything on many.

    θ(start) = argmin −2 ln p(readings, θ | start)
    start    = argmin −2 ln p(readings | start), plus a handicap for a rare pair of electrodes

θ holds the unknowns, and a start is a pair of electrodes with a first balance. `solver` finds θ, and gives
the evidence p(readings | start) by Laplace's approximation.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimator.calibration.fitting import parameters
from estimator.calibration.fitting.curves import entropic_shapes
from estimator.calibration.fitting.heat import fit_heat, with_heat
from estimator.calibration.fitting.metal import with_plating
from estimator.calibration.fitting.simulation import simulate
from estimator.calibration.fitting.solver import Solution, solve
from estimator.calibration.fitting.trial import Unknowns
from estimator.calibration.runs import Points, Run
from estimator.calibration.starting.materials import Material, built_in
from estimator.calibration.starting.starts import Start, given_start, likely_positives, sized, usual_start
from estimator.cells.document import Section
from estimator.compiled import Array

_FEW_POINTS, _MANY_POINTS = 500, 2000
_OTHER_BALANCES = ((-1.0, 0.7), (1.2, 0.7))  # of the two electrodes' capacities, in deviations
_NEARLY_EQUAL = 15.0  # in −2 log likelihood
_SPANNED_K = 8.0
_ONE_WAY_DECAY_SD = 0.25


@dataclass(frozen=True)
class Given:
    """What the user has beside the logs."""

    cell: tuple[str, Section] | None
    neg: Material | None
    pos: Material | None


def spans_temperatures(runs: Sequence[Run]) -> bool:
    temperatures_c = np.concatenate([run.temperature_c for run in runs])
    known_c = temperatures_c[~np.isnan(temperatures_c)]
    return len(known_c) > 0 and np.ptp(np.percentile(known_c, [5, 95])) > _SPANNED_K


def fit(
    runs: Sequence[Run], given: Given, ambient_c: float, on_progress: Callable[[float], None]
) -> Solution:
    few, many = (Points(runs, ambient_c, count) for count in (_FEW_POINTS, _MANY_POINTS))
    ungauged = Points([replace(r, expansion_um=np.nan * r.time_s) for r in runs], ambient_c, _FEW_POINTS // 2)
    spanned = spans_temperatures(runs)
    rough = parameters.BALANCE | parameters.RATES | (parameters.ENERGIES if spanned else {})
    every = rough | parameters.DETAILS | (parameters.MECHANICS if many.swing_um else {})

    if many.direction:  # with no turn in the logs, a free hysteresis only imitates other things
        every |= {
            name: parameter._replace(sd=_ONE_WAY_DECAY_SD)
            for name, parameter in every.items()
            if name.endswith("_decay")
        }
    fixed = entropic_shapes()[..., :0]

    def screened(start: Start, first_ah: Array, balance: tuple[float, float] = (0.0, 0.0)) -> Solution:
        free = rough | parameters.warps(start)
        values = {"neg_capacity": np.array(balance[:1]), "pos_capacity": np.array(balance[1:])}
        if voltage_first := few.swing_um and start.pos.habits.voltage_first:
            values = solve(Unknowns(start, first_ah, ungauged, free, fixed), values, 10).trial.values
        return solve(Unknowns(start, first_ah, few, free, fixed), values, 7 if voltage_first else 14)

    def unknowns_of(start: Start, first_ah: Array, points: Points, entropic: Array = fixed) -> Unknowns:
        lag = parameters.LAG if start.pos.habits.lag_v else {}
        plating = parameters.PLATING if start.cell.plating.is_on else {}
        return Unknowns(start, first_ah, points, every | lag | plating | parameters.warps(start), entropic)

    negatives = [given.neg] if given.neg else built_in("negative")
    if given.cell:
        starts = [given_start(*given.cell, given.neg, given.pos)]
    else:
        starts = [
            usual_start(negatives[0], pos, few)
            for pos in ([given.pos] if given.pos else likely_positives(few))
        ]
    field = sorted((screened(*sized(start, few)) for start in starts), key=_cost)[:2]
    field = [own for own in field if own.cost < field[0].cost + _NEARLY_EQUAL]
    on_progress(0.2)
    if not given.cell:
        others = [usual_start(neg, own.unknowns.start.pos, few) for own in field for neg in negatives[1:]]
        field += [screened(*sized(start, few)) for start in others]
        # A flat voltage can mislead the first guess of the size, and so lose a start its fair trial.
        leader = min(field, key=_cost).unknowns.start
        for place, own in enumerate(field):
            if not 0.8 < (start := own.unknowns.start).cell.area_m2 / leader.cell.area_m2 < 1.25:
                again = screened(*sized(usual_start(start.neg, start.pos, few), few, leader))
                field[place] = min(own, again, key=_cost)
    finalists = []
    for done, first in enumerate(field):
        on_progress(0.3 + 0.5 * done / len(field))
        start, first_ah = first.unknowns.start, first.unknowns.first_ah
        rivals = sorted([first, *(screened(start, first_ah, other) for other in _OTHER_BALANCES)], key=_cost)
        for own in rivals[: 1 + (len(field) <= 2)]:
            refined = solve(unknowns_of(start, first_ah, few), own.trial.values, 20)
            # The details can make a wrong cell look right, so the fit without them counts too.
            rarity = start.pos.habits.silicon_cost * (start.neg is not negatives[0])
            finalists.append(((refined.cost + own.cost) / 2 + rarity, refined))
    ranked = [solution for _, solution in sorted(finalists, key=lambda pair: pair[0])]
    best = with_plating(ranked[0], unknowns_of)
    if best is not ranked[0]:  # the metal may have misled the choice between the finalists
        best = min([best, *(with_plating(other, unknowns_of) for other in ranked[1:3])], key=_cost)
    first_ah = best.unknowns.first_ah
    start = best.unknowns.start
    beginnings = best.unknowns.beginnings(best.trial.values)
    heated, entropic, heat_sds = fit_heat(
        best.trial.cell, many, lambda cell: simulate(cell, many, *beginnings)
    )
    start = replace(start, cell=with_heat(start.cell, heated))
    # In one direction or at one temperature, the voltage cannot tell an entropic shift from an overpotential.
    entropic = entropic if spanned and not many.direction else fixed
    # The last valley is long and flat, and where a fit stops in it is chance unless it goes to the end.
    best = solve(unknowns_of(start, first_ah, many, entropic), best.trial.values, 60, 0.05)
    on_progress(1.0)
    return replace(best, heat_sds=heat_sds)


def _cost(solution: Solution) -> float:
    return solution.cost
