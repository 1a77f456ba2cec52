"""The table of what the observer does not know. Its places, priors, drift and slopes all follow from it.

Every number is a multiple of its row's `unit`, which `scales` finds for each cell. An unknown with a `memory`
is a Gauss-Markov process, which keeps its prior's deviation. One with a `walk` changes as the cell ages. One
that corrects a state of the model fades as that state does.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from estimator.filtering.kalman import belief_layout, reading_layout, step_layout
from estimator.model import terms as t
from estimator.model.balance import NEG_AH, NEG_CAPACITY_AH, POS_AH, POS_CAPACITY_AH

# What an unknown is multiplied by, before it moves the model. `readings` works each out.
ALWAYS, INEXACT, STAGING, OUTSIDE, OUTSIDE_OHM = SIZES = range(5)
CURVE_POINTS = 11


@dataclass(frozen=True)
class Unknown:
    name: str
    reason: str
    """What it is, and where its numbers come from."""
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
    size: int = ALWAYS
    kind: Literal["cell", "gauge", "hidden error", "misfit"] = "cell"
    lasting: bool = False
    """Whether it moves the resting voltage for good, and with it the ends of the SOC window."""
    published: bool = False
    """As the health field of its name, with nothing added to its deviation."""


TABLE: list[Unknown] = []


def _declare(unknown: Unknown, count: int = 1) -> int:
    TABLE.extend([unknown] * count)
    return len(TABLE) - count


def _correction(variable: int, kind: Literal["cell", "gauge"] = "cell") -> int:
    reason = "What current that we did not see, before the start or in a gap, has left in this state"
    return _declare(Unknown(t.VARIABLES[variable], reason, moves={variable: 1}, kind=kind))


def _file_error(name: str, reason: str, size: int = ALWAYS, *variables: int, lasting: bool = False) -> int:
    """One that a fit absorbs without a trace, in deviations."""
    moves = dict.fromkeys(variables, 1.0)
    return _declare(
        Unknown(
            name,
            reason,
            sd=1,
            memory_capacities=1e4,
            moves=moves,
            size=size,
            kind="hidden error",
            lasting=lasting,
        )
    )


def _passing_error(name: str, reason: str) -> int:
    """It comes and goes, as the residuals against a full-order model do."""
    return _declare(Unknown(name, reason, sd=1, memory_h=1, memory_capacities=1 / 12, kind="misfit"))


def _curve_error(name: str, reason: str, *, lasting: bool) -> int:
    """It returns on every cycle, so cycling does not average it away."""
    row = Unknown(name, reason, sd=1, memory_h=480, memory_capacities=20, kind="misfit", lasting=lasting)
    return _declare(row, CURVE_POINTS)


NEG_LITHIUM = _declare(
    Unknown(
        "neg_lithium_ah",
        "Half of the lithium that is lost is the negative's",
        "capacity",
        walk=0.5,
        moves={NEG_AH: 1, POS_AH: -1},
    )
)
LITHIUM, NEG_CAPACITY, POS_CAPACITY = AMOUNTS = tuple(
    _declare(
        Unknown(name, "They set the rate of ageing", "capacity", walk=1, moves={variable: 1}, lasting=True)
    )
    for name, variable in (
        ("lithium_ah", POS_AH),
        ("neg_capacity_ah", NEG_CAPACITY_AH),
        ("pos_capacity_ah", POS_CAPACITY_AH),
    )
)
RESISTANCE = _declare(
    Unknown(
        "extra_resistance_ohm",
        "It about doubles in a life",
        "resistance",
        walk=3.5,
        moves={t.RESISTANCE_OHM: 1},
    )
)
NEG_KINETICS = _declare(
    Unknown(
        "log_neg_kinetics",
        "The exchange current can halve in a life",
        walk=5,
        moves={t.LOG_KINETICS + t.NEG: 1},
    )
)
ZERO = _declare(
    Unknown(
        "expansion_zero_um",
        "A life adds about a swing",
        "swing",
        walk=2,
        moves={t.ZERO_UM: 1},
        kind="gauge",
        published=True,
    )
)
DRIFT = _declare(
    Unknown(
        "drift_um_per_h", "Of the zero, as a fixture settles", "swing", sd=0.003, memory_h=200, kind="gauge"
    )
)
GAIN = _declare(
    Unknown(
        "expansion_gain",
        "Fixtures differ, and swelling can triple in a life",
        mean=1,
        sd=0.2,
        walk=1,
        moves={t.GAIN: 1},
        kind="gauge",
        published=True,
    )
)
THERMAL_GAIN = _declare(
    Unknown(
        "thermal_gain",
        "The fixture expands too",
        mean=1,
        sd=0.5,
        walk=1,
        moves={t.THERMAL_GAIN: 1},
        kind="gauge",
    )
)
PROBE_ERROR = _declare(
    Unknown(
        "probe_error_k",
        "The electrodes are warmer than a thermocouple reads",
        sd=0.5,
        memory_h=2000,
        moves={t.WARMING_K: 1},
    )
)
AMBIENT_ERROR = _declare(
    Unknown(
        "ambient_error_k",
        "Or than the heat model says, in an unknown room",
        sd=8,
        memory_h=100,
        moves={t.WARMING_K: 1, t.CASE_WARMING_K: 1},
    )
)
BIAS = _declare(
    Unknown("current_bias", "By which the current reads high, in deviations", sd=1, memory_h=2000)
)

NEG_SURFACE, POS_SURFACE = _correction(t.SURFACE_AH + t.NEG), _correction(t.SURFACE_AH + t.POS)
NEG_BRANCH, POS_BRANCH = _correction(t.BRANCH + t.NEG), _correction(t.BRANCH + t.POS)
SALT, LAG = _correction(t.SALT_V), _correction(t.LAG_V)
CREEP, EXPANSION_BRANCH = _correction(t.CREEP_UM, "gauge"), _correction(t.EXPANSION_BRANCH, "gauge")

_file_error("neg_diffusion", "A misfit shows that the file is not exact", INEXACT, t.LOG_GRADIENT + t.NEG)
_file_error("pos_diffusion", "The same", INEXACT, t.LOG_GRADIENT + t.POS)
_file_error(
    "staging_shift", "A fit at 1C cannot tell where graphite's steps lie", STAGING, t.SURFACE_AH + t.NEG
)
VOLTAGE_TILT = _file_error("voltage_tilt", "Of the whole resting voltage", lasting=True)
LAG_ERROR = _file_error("lag_error", "The lag is empirical")
EXPANSION_GAP = _file_error("expansion_gap", "Between charge and discharge")
EXPANSION_SHIFT = _file_error("expansion_shift", "Of the swelling's bends, between charge and discharge")
CREEP_ERROR = _file_error("creep_error", "It is fitted roughly")
_file_error(
    "outside_kinetics",
    "Where the file was not fitted",
    OUTSIDE,
    t.LOG_KINETICS + t.NEG,
    t.LOG_KINETICS + t.POS,
)
_file_error("outside_resistance", "The same", OUTSIDE_OHM, t.RESISTANCE_OHM)
_file_error("outside_neg_diffusion", "The same", OUTSIDE, t.LOG_GRADIENT + t.NEG)
_file_error("outside_pos_diffusion", "The same", OUTSIDE, t.LOG_GRADIENT + t.POS)

VOLTAGE_ERROR = _passing_error("voltage_error", "Most where a curve is steep")
OVERPOTENTIAL_ERROR = _passing_error("overpotential_error", "In proportion to the overpotential")
EXPANSION_ERROR = _passing_error("expansion_error", "Of the thickness")
VOLTAGE_CURVE = _curve_error("voltage_curve", "Along the positive's stoichiometry", lasting=True)
EXPANSION_CURVE = _curve_error("expansion_curve", "Along the negative's stoichiometry", lasting=False)

COUNT = len(TABLE)
BELIEF = belief_layout(COUNT)
STEP = step_layout(COUNT, couplings=2)
# `value` is the model's where the line was drawn, and `physical` that without its misfit. `error_sd` is how
# large a misfit was expected in a cell that fits well. `resting` is the part that lithium alone makes.
READING = reading_layout(COUNT, value=(), physical=(), error_sd=(), resting=())

# The table, for kernels. A row of MOVES is an unknown, a variable, the factor and the size.
MOVES = np.array(
    [(place, *move, row.size) for place, row in enumerate(TABLE) for move in row.moves.items()], int
)
IS_MISFIT = np.array([row.kind == "misfit" for row in TABLE], float)
IS_ADDED = np.array([row.kind == "hidden error" and not row.moves for row in TABLE], float)
MOVES_THE_CELL = np.array([bool(row.moves) and row.kind != "gauge" for row in TABLE])
IS_LASTING = np.array([row.lasting for row in TABLE])
