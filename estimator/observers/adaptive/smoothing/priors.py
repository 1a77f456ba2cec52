"""What the observer believes before the first sample.

    Cyclable lithium, each capacity    θ = θ₀ (1 − μ + s ξ₀ + σ ξ)
    Logarithm of the kinetics          −μ + s ξ₀ + σ ξ
    Cost of growth                     Σ (max(θ / θ₀ − 1, 0) / g)², with the lithium counted whole

θ₀ is the new cell's value. μ, s and σ are the mean, shared deviation and own deviation of `Losses`, and g is
`growth_sd`. Each ξ is standard normal, and ξ₀ is common to all four. The negative's lithium starts at the
given SOC, or else 0.5, and goes with the cell's in proportion. The other unknowns are independent.
"""

from typing import NamedTuple

import numpy as np

from estimator.cells.parameters import Cell
from estimator.compiled import Array, Record, new_record
from estimator.model.balance import NEG_AH, held_at
from estimator.observers.adaptive import unknowns as u

AGEING = [u.LITHIUM, u.NEG_CAPACITY, u.POS_CAPACITY, u.NEG_KINETICS]


class Losses(NamedTuple):
    """Fractions of the lithium and of each electrode's material, then the kinetics' logarithm."""

    mean: tuple[float, ...]
    shared_sd: tuple[float, ...]
    own_sd: tuple[float, ...]
    resistance_sd: float = 0.7
    """Of the extra resistance, as a fraction of the new cell's."""


# From the check-ups of measured cells, new to worn out: lithium and negative material go together.
IN_LIFE = Losses((0.11, 0.10, 0.04, 0.1), (0.135, 0.125, 0.055, 0.2), (0.03, 0.03, 0.04, 0.2))
# A calibrated file describes the very cell, which is then likely to be much as it was.
SINCE_CALIBRATION = Losses(
    (0.005, 0.005, 0.003, 0.0), (0.03, 0.027, 0.015, 0.1), (0.02, 0.02, 0.02, 0.1), 0.1
)
# Some cells age in one way only.
ANY_WAY = Losses((0.07, 0.06, 0.04, 0.1), (0.06, 0.05, 0.02, 0.2), (0.09, 0.08, 0.07, 0.25))

_CHANCES_IF_CALIBRATED = {SINCE_CALIBRATION: 0.5, IN_LIFE: 0.38, ANY_WAY: 0.12}
_CHANCES_OTHERWISE = {IN_LIFE: 0.3, ANY_WAY: 0.7}
_GIVEN_SOC_SD = 0.05


class Prior(NamedTuple):
    belief: Record
    chance: float
    new_ah: Array
    growth_sd: float

    def growth_cost(self, unknowns: Array) -> float:
        """A cell does not grow, though a normal prior on its losses would let it. In −2 log likelihood."""
        growths = unknowns[AGEING[:3]] / self.new_ah - 1
        return float(np.sum((growths.clip(0) / self.growth_sd) ** 2))


def priors(cell: Cell, scales: Record, soc: float | None) -> list[Prior]:
    """The likeliest first. The last is wide enough for any cell from new to the end of its life."""
    chances = _CHANCES_IF_CALIBRATED if scales.calibrated else _CHANCES_OTHERWISE
    growth_sd = 0.02 if scales.calibrated else 0.06  # another cell of the type may well be larger
    new_ah = np.array([cell.lithium_ah, *(side.capacity_ah(cell.area_m2) for side in (cell.neg, cell.pos))])
    return [
        Prior(_belief(cell, scales, soc, losses), chance, new_ah, growth_sd)
        for losses, chance in chances.items()
    ]


def _belief(cell: Cell, scales: Record, soc: float | None, losses: Losses) -> Record:
    belief, new = new_record(u.BELIEF), np.array([*cell.new_ah, 1.0])
    belief.means, sd = np.transpose([(row.mean, row.sd) for row in u.TABLE]) * scales.units
    means = belief.means
    means[AGEING], sd[AGEING] = new * (np.array([1, 1, 1, 0]) - losses.mean), new * losses.own_sd
    means[u.NEG_LITHIUM] = held_at(cell, 0.5 if soc is None else soc, *losses.mean[:3])[NEG_AH]
    sd[u.NEG_LITHIUM] = scales.capacity_ah * (0.5 if soc is None else _GIVEN_SOC_SD)
    means[u.RESISTANCE], sd[u.RESISTANCE] = scales.resistance_ohm * losses.resistance_sd / np.array([7, 1])
    factor = np.column_stack([np.diag(sd), np.zeros(u.COUNT)])
    factor[AGEING, -1] = new * losses.shared_sd
    # At a given SOC, a cell with more lithium holds more of it in the negative electrode.
    factor[u.NEG_LITHIUM] += factor[u.LITHIUM] * means[u.NEG_LITHIUM] / means[u.LITHIUM]
    for cyclable in (means, factor):
        cyclable[u.LITHIUM] += cell.locked_stoichiometry * cyclable[u.POS_CAPACITY]
    belief.covariance = factor @ factor.T
    return belief
