"""The table of what the observer does not know. Its places, priors, drift and slopes all follow from it.

Every number is a multiple of its row's `unit`, which `scales` finds for each cell. An unknown with a `memory`
is a Gauss-Markov process, which keeps its prior's deviation. One with a `walk` changes as the cell ages. One
that corrects a state of the model fades as that state does. The comment above a row is its reason.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from estimator.filtering.kalman import belief_layout, reading_layout, step_layout
from estimator.model import terms as t
from estimator.model.balance import NEG_AH, NEG_CAPACITY_AH, POS_AH, POS_CAPACITY_AH
from estimator.observers.adaptive.yardsticks import DAY_H

# What an unknown is multiplied by, before it moves the model. `readings` works each out.
ALWAYS, INEXACT, STAGING, OUTSIDE, OUTSIDE_OHM = range(5)
CURVE_POINTS = 11


@dataclass(frozen=True)
class Unknown:
    name: str
    unit: Literal["capacity", "resistance", "swing", "one"] = "one"
    mean: float = 0.0
    sd: float = 0.0
    """With none, its prior is in `priors`, or comes from a start in `disturbances`."""
    memory_h: float = math.inf
    memory_capacities: float = math.inf
    walk: float = 0.0
    """In multiples of the rate of ageing."""
    moves: Mapping[int, float] = field(default_factory=dict)
    """The model's variables. With none, `readings` adds it to a reading."""
    fades: bool = False
    size: int = ALWAYS
    kind: Literal["cell", "gauge", "hidden error", "misfit"] = "cell"
    lasting: bool = False
    """Whether it moves the resting voltage for good, and with it the ends of the SOC window."""
    published: bool = False
    """As the health field of its name, with nothing added to its deviation."""


TABLE: list[Unknown] = []


def _row(name: str, unit: Any = "one", *, count: int = 1, **rest: Any) -> int:
    TABLE.extend([Unknown(name, unit, **rest)] * count)
    return len(TABLE) - count


def _correction(variable: int, kind: str = "cell") -> int:
    return _row(t.VARIABLES[variable], moves={variable: 1}, fades=True, kind=kind)


def _file_error(name: str, size: int = ALWAYS, *variables: int, **rest: Any) -> int:
    return _row(name, sd=1, moves=dict.fromkeys(variables, 1), size=size, kind="hidden error", **rest)


def _misfit(name: str, capacities: float, hours: float, **rest: Any) -> int:
    return _row(name, sd=1, memory_capacities=capacities, memory_h=hours, kind="misfit", **rest)


_DOUBLING = 5  # the walk of what doubles or halves in a life
_DAYS_H, _MONTHS_H = 150, 2000  # the memory of a room or a fixture, and of an instrument

# The amounts set the rate of ageing. Half of the lithium that is lost is the negative's.
NEG_LITHIUM = _row("neg_lithium_ah", "capacity", walk=0.5, moves={NEG_AH: 1, POS_AH: -1})
LITHIUM = _row("lithium_ah", "capacity", walk=1, moves={POS_AH: 1}, lasting=True)
NEG_CAPACITY = _row("neg_capacity_ah", "capacity", walk=1, moves={NEG_CAPACITY_AH: 1}, lasting=True)
POS_CAPACITY = _row("pos_capacity_ah", "capacity", walk=1, moves={POS_CAPACITY_AH: 1}, lasting=True)
# The negative's lithium includes its metal, which stays at 0 until a check has seen some.
PLATED = _row("plated_ah", "capacity", moves={t.PLATED_AH: 1, NEG_AH: -1})
AMOUNTS = LITHIUM, NEG_CAPACITY, POS_CAPACITY
RESISTANCE = _row("extra_resistance_ohm", "resistance", walk=_DOUBLING, moves={t.RESISTANCE_OHM: 1})
NEG_KINETICS = _row("log_neg_kinetics", walk=_DOUBLING, moves={t.LOG_KINETICS + t.NEG: 1})

# A life adds about a swing to the zero, and can triple the swelling. A fixture settles, and expands too.
ZERO = _row("expansion_zero_um", "swing", walk=2, moves={t.ZERO_UM: 1}, kind="gauge", published=True)
DRIFT = _row("drift_um_per_h", "swing", sd=0.003, memory_h=_DAYS_H, kind="gauge")
GAIN = _row("expansion_gain", mean=1, sd=0.2, walk=1, moves={t.GAIN: 1}, kind="gauge", published=True)
THERMAL_GAIN = _row("thermal_gain", mean=1, sd=0.5, walk=1, moves={t.THERMAL_GAIN: 1}, kind="gauge")

# The electrodes are warmer than a thermocouple reads, or than the heat model says in an unknown room.
PROBE_ERROR = _row("probe_error_k", sd=0.5, memory_h=_MONTHS_H, moves={t.WARMING_K: 1})
AMBIENT_ERROR = _row("ambient_error_k", sd=8, memory_h=_DAYS_H, moves={t.WARMING_K: 1, t.CASE_WARMING_K: 1})
BIAS = _row("current_bias", sd=1, memory_h=_MONTHS_H)  # by which the current reads high, in deviations

# What current that we did not see, before the start or in a gap, has left in each state.
NEG_SURFACE, POS_SURFACE = _correction(t.SURFACE_AH + t.NEG), _correction(t.SURFACE_AH + t.POS)
NEG_BRANCH, POS_BRANCH = _correction(t.BRANCH + t.NEG), _correction(t.BRANCH + t.POS)
SALT, LAG = _correction(t.SALT_V), _correction(t.LAG_V)
CREEP, EXPANSION_BRANCH = _correction(t.CREEP_UM, "gauge"), _correction(t.EXPANSION_BRANCH, "gauge")

# A misfit shows that the file is not exact, and a fit would absorb these errors of it without a trace.
_file_error("neg_diffusion", INEXACT, t.LOG_GRADIENT + t.NEG)
_file_error("pos_diffusion", INEXACT, t.LOG_GRADIENT + t.POS)
_file_error("staging_shift", STAGING, t.SURFACE_AH + t.NEG)
VOLTAGE_TILT = _file_error("voltage_tilt", lasting=True)
# A calibration fits these only roughly. The gap and the shift lie between charge and discharge.
LAG_ERROR, CREEP_ERROR = _file_error("lag_error"), _file_error("creep_error")
EXPANSION_GAP, EXPANSION_SHIFT = _file_error("expansion_gap"), _file_error("expansion_shift")
# The voltage cannot show how much of its polarisation is the anode's. Metal can.
ANODE_SHARE = _file_error("anode_share", memory_h=_MONTHS_H)
# Any rate may be wrong where the file was not fitted.
_file_error("outside_kinetics", OUTSIDE, t.LOG_KINETICS + t.NEG, t.LOG_KINETICS + t.POS)
_file_error("outside_resistance", OUTSIDE_OHM, t.RESISTANCE_OHM)
_file_error("outside_neg_diffusion", OUTSIDE, t.LOG_GRADIENT + t.NEG)
_file_error("outside_pos_diffusion", OUTSIDE, t.LOG_GRADIENT + t.POS)

# Some errors come and go, as the residuals against a full-order model do.
VOLTAGE_ERROR, OVERPOTENTIAL_ERROR, EXPANSION_ERROR = (
    _misfit(name, 1 / 12, 1) for name in ("voltage_error", "overpotential_error", "expansion_error")
)
# Others return on every cycle, along the positive's stoichiometry and along the negative's.
_CYCLES = 20
VOLTAGE_CURVE = _misfit("voltage_curve", _CYCLES, _CYCLES * DAY_H, count=CURVE_POINTS, lasting=True)
EXPANSION_CURVE = _misfit("expansion_curve", _CYCLES, _CYCLES * DAY_H, count=CURVE_POINTS)
# So does this: a fast charge fills the graphite unevenly, which swells it early where its curve bends up.
UNEVEN_SWELLING = _misfit("uneven_swelling", _CYCLES, _CYCLES * DAY_H)

COUNT = len(TABLE)
BELIEF = belief_layout(COUNT)
STEP = step_layout(COUNT, couplings=2)
# Where the line was drawn, `value` has every error, `physical` all but the misfit, and `modelled` none.
# `error_sd` is the misfit expected of a cell that fits well. `resting` is the part that lithium alone makes.
READING = reading_layout(COUNT, value=(), physical=(), modelled=(), error_sd=(), resting=())

# The table, for kernels. A row of MOVES is an unknown, a variable, the factor and the size.
MOVES = np.array(
    [(place, *move, row.size) for place, row in enumerate(TABLE) for move in row.moves.items()], int
)
IS_MISFIT = np.array([row.kind == "misfit" for row in TABLE], float)
IS_ADDED = np.array([row.kind == "hidden error" and not row.moves for row in TABLE], float)
MOVES_THE_CELL = np.array([bool(row.moves) and row.kind != "gauge" for row in TABLE])
IS_LASTING = np.array([row.lasting for row in TABLE])
