"""Finds out whether the cell plates in the logs, and if it does, starts a fit that lets it.

Metal begins where the anode passes 0 V. So a fit that must place each deposit, and make none in the gentler
charges, learns how much of the cell's polarisation is the anode's.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from estimator.calibration.fitting.simulation import EXPANSION
from estimator.calibration.fitting.solver import Solution, solve
from estimator.calibration.fitting.trial import Unknowns
from estimator.calibration.starting.starts import Start
from estimator.cells.bpx_file import usual_plating

_LEAST_EXCESS_SWINGS, _LEAST_EXCESS_SDS = 0.03, 6.0
_LEAST_GAIN = 10.0  # in −2 log likelihood
_LEVELS = np.arange(-8, 5) / 2  # of the anode, in deviations of its prior


def with_plating(plain: Solution, unknowns_of: Callable[[Start], Unknowns]) -> Solution:
    """The fit with plating if the logs bear it out, or else the plain one."""
    points, values = plain.unknowns.points, plain.trial.values
    excess_um = points.expansion_um - plain.trial.readings[EXPANSION]
    known = ~np.isnan(excess_um)
    if not (points.swing_um and (known & (points.current_a > 0)).any()):
        return plain
    least_um = max(_LEAST_EXCESS_SWINGS * points.swing_um, _LEAST_EXCESS_SDS * np.median(np.abs(excess_um[known])))
    if np.count_nonzero((excess_um > least_um) & (points.current_a > 0)) < 2:
        return plain
    start = plain.unknowns.start
    unknowns = unknowns_of(replace(start, cell=replace(start.cell, plating=usual_plating(plain.trial.cell))))

    # An anode that stays above 0 V gives the solver no slope, so it starts from a level that makes metal.
    def missed_um(level: float) -> float:
        trial = unknowns.try_out(unknowns.vector(values | {"level": np.array([level])}))
        errors_um = np.diff((points.expansion_um - trial.readings[EXPANSION])[known])
        return float(errors_um @ errors_um)

    plated = solve(unknowns, values | {"level": np.array([min(_LEVELS, key=missed_um)])}, 40)
    import os
    if os.environ.get("V"): print("plain", plain.cost, "plated", plated.cost, min(_LEVELS, key=missed_um), {n: round(plated.trial.values[n][0],1) for n in ("level","neg_kinetics","pos_kinetics","neg_diffusion")})
    return plated if plated.cost < plain.cost - _LEAST_GAIN else plain
