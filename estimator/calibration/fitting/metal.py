"""Finds out whether the cell plates in the logs, and if it does, starts a fit that lets it.

Metal begins where the anode passes 0 V. So a fit that must place each deposit, and make none in the gentler
charges, learns how much of the cell's polarisation is the anode's.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from estimator.calibration.fitting.curves import Weights
from estimator.calibration.fitting.simulation import EXPANSION
from estimator.calibration.fitting.solver import Solution, solve
from estimator.calibration.fitting.trial import Unknowns
from estimator.calibration.runs import Points
from estimator.calibration.starting.starts import Start
from estimator.cells.bpx_file import usual_plating
from estimator.compiled import Array

_LEAST_EXCESS_SWINGS, _LEAST_EXCESS_SDS = 0.03, 6.0
_LEAST_GAIN = 10.0  # in −2 log likelihood
_SLOWER_BY = "neg_kinetics", "neg_diffusion", "neg_pores"
_SHIFTS = np.arange(-12, 4) / 4  # in deviations of each one's prior


def with_plating(plain: Solution, unknowns_of: Callable[[Start, Array, Points], Unknowns]) -> Solution:
    """The fit with plating if the logs bear it out, or else the plain one."""
    points, values = plain.unknowns.points, plain.trial.values
    excess_um = points.expansion_um - plain.trial.readings[EXPANSION]
    known = ~np.isnan(excess_um)
    if not (points.swing_um and (known & (points.current_a > 0)).any()):
        return plain
    least_um = max(
        _LEAST_EXCESS_SWINGS * points.swing_um, _LEAST_EXCESS_SDS * np.median(np.abs(excess_um[known]))
    )
    if np.count_nonzero((excess_um > least_um) & (points.current_a > 0)) < 2:
        return plain
    start = plain.unknowns.start
    start = replace(start, cell=replace(start.cell, plating=usual_plating(plain.trial.cell)))
    unknowns = unknowns_of(start, plain.unknowns.first_ah, points)

    def missed_um(tried: Weights) -> float:
        trial = unknowns.try_out(unknowns.vector(tried))
        return float(np.abs(np.diff((points.expansion_um - trial.readings[EXPANSION])[known])).sum())

    # An anode that stays above 0 V gives the solver no slope. So each start makes it slower in another way.
    starts = [
        min((values | {name: values[name] + shift} for shift in _SHIFTS), key=missed_um)
        for name in _SLOWER_BY
    ]
    plated = min((solve(unknowns, own, 12) for own in starts), key=lambda own: own.cost)
    plated = solve(unknowns, plated.trial.values, 30)
    return plated if plated.cost < plain.cost - _LEAST_GAIN else plain
