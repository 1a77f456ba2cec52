"""An electrode's curves before any fit: built in, or from the lab's own half cell.

    U(x) = M((x − a) / (b − a)) + U₀(x) − U₀(clip(x, a, b)) − h H(x)

x is the stoichiometry, and M the measured curve, held at its ends. U₀ is the likest built-in curve, which has
M's end potentials at about a and b. H is half the hysteresis' gap, and h the measured branch: −1, 1 or 0.
"""

import json
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Literal, Protocol

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import isotonic_regression

from estimator.cells.parameters import STOICHIOMETRY_GRID as GRID
from estimator.compiled import Array

MATERIALS_FILE = Path(__file__).with_name("materials.json")
Side = Literal["negative", "positive"]

_LEAST_MARGIN = 0.004
_PLATEAU_MARGIN = 0.04  # on a plateau, the potential does not say how much is left
_MOST_MARGIN = 0.12
_LEAST_GAP_V = 5e-4


class HalfCell(Protocol):
    """Rows of lithium content, from 0 to 1 over what was measured, and potential."""

    @property
    def lithiation(self) -> Array | None: ...
    @property
    def delithiation(self) -> Array | None: ...
    @property
    def either(self) -> Array | None: ...


@dataclass(frozen=True)
class Habits:
    """What cells with a positive electrode of one kind have in common. The defaults are a layered oxide's."""

    geometry: str = "umich-5ah"
    when_empty: float = 0.95
    """Its stoichiometry, in the middle of what published parameter sets have."""
    most_unmeasured: float = 0.6
    """By a half cell, below that curve's top."""
    potential_sd_v: float = 0.012
    neg_strain_sd: float = 0.1
    lag_v: float = 0.0
    silicon_cost: float = 0.0
    """In −2 log likelihood. Against a flat voltage it is rare, and could merely lend its hysteresis."""
    voltage_first: bool = False
    """Against a flat voltage, the gauge's free curves would hold on to the first, wrong balance."""


_HABITS = {"LFP": Habits("graphite-lfp", 0.86, _PLATEAU_MARGIN, 0.003, 0.3, 0.01, 20.0, True)}


@dataclass(frozen=True, eq=False)
class Material:
    name: str
    potential_v: Array
    hysteresis_v: Array
    volume_strain: Array
    known_branch: float = 0.0
    """The branch that stays put when a fit widens the gap: −1 for lithiation, 1 for delithiation."""
    measured: tuple[float, float] | None = None
    """The stoichiometries that the lab's own curve covers."""
    habits: Habits = Habits()


@cache
def built_in(side: Side) -> list[Material]:
    materials = []
    for name, curves in json.loads(MATERIALS_FILE.read_bytes())[side].items():
        gap_v, strain = (np.interp(GRID, *curves[key]) for key in ("hysteresis_v", "volume_strain"))
        potential_v = PchipInterpolator(*curves["lithiation_v"])(GRID) + gap_v
        branch, habits = -1.0 if side == "negative" else 0.0, _HABITS.get(name, Habits())
        materials.append(Material(name, potential_v, gap_v, strain, branch, None, habits))
    return materials


def from_half_cell(half_cell: HalfCell, side: Side) -> Material:
    """The likest built-in material lends what the curve lacks: its ends, its swelling, and one branch."""
    ways = (half_cell.lithiation, -1.0), (half_cell.delithiation, 1.0), (half_cell.either, 0.0)
    given = [(rows, branch) for rows, branch in ways if rows is not None]
    curves = [np.interp(GRID, *rows.T) for rows, _ in given]
    curve_v, branch = np.mean(curves, axis=0), float(np.mean([branch for _, branch in given]))

    def placed(like: Material) -> tuple[float, Material]:
        like_v = isotonic_regression(like.potential_v + branch * like.hysteresis_v, increasing=False).x
        low, high = _likely_range(like_v, curve_v, side, like.habits)
        within = (GRID - low) / (high - low)
        ours_v = np.interp(within, GRID, curve_v)
        beyond_v = like_v - np.interp(GRID.clip(low, high), GRID, like_v)
        gap_v = like.hysteresis_v
        if len(given) == 2:
            gap_v = np.interp(within.clip(0.05, 0.95), GRID, curves[1] - curves[0]).clip(2 * _LEAST_GAP_V) / 2
        unlike_v = np.mean(np.abs(ours_v - like_v)[(within > 0.05) & (within < 0.95)])
        potential_v = ours_v + beyond_v - branch * gap_v
        return float(unlike_v), replace(
            like, potential_v=potential_v, hysteresis_v=gap_v, known_branch=branch, measured=(low, high)
        )

    material = min(map(placed, built_in(side)), key=lambda pair: pair[0])[1]
    return replace(material, name=f"the {side} half cell (likest to {material.name})")


def _likely_range(like_v: Array, curve_v: Array, side: Side, habits: Habits) -> tuple[float, float]:
    """Where a like material has the potentials at which the curve ends."""
    low, high = np.interp(-curve_v[[0, -1]], -like_v, GRID)
    most_low = _MOST_MARGIN if side == "negative" else habits.most_unmeasured
    least_high = 1 - (_PLATEAU_MARGIN if side == "negative" else _MOST_MARGIN)
    return float(np.clip(low, _LEAST_MARGIN, most_low)), float(np.clip(high, least_high, 1 - _LEAST_MARGIN))
