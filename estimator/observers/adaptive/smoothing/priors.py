"""What the observer believes before the first sample.

    Cyclable lithium, each capacity    θ = θ₀ (1 − p (μ + s ξ₀) + σ ξ)
    Logarithm of the kinetics          −μ + k (ξ₀ + ξ)

θ₀ is the new cell's value, and p its part in the usual pattern of ageing. `_Ageing` gives μ, s, σ and k. Each
ξ is standard normal, and ξ₀ is common to all four. The negative's lithium starts at the given SOC, or else
half way, and goes with the cell's in proportion. The other unknowns are independent.
"""

import math
from typing import NamedTuple

import numpy as np

from estimator.cells.parameters import Cell
from estimator.compiled import Box, Record, layout
from estimator.model.balance import NEG_AH, held_at
from estimator.observers.adaptive import unknowns as u
from estimator.observers.adaptive.health import LOSSES
from estimator.observers.messages import Health

PRIOR = layout(belief=u.BELIEF, chance=())


class _Ageing(NamedTuple):
    mean: float
    shared_sd: float
    own_sd: float
    kinetics_sd: float = 0.25
    resistance_sd: float = 0.7
    """Of the extra resistance, as a fraction of the new cell's."""


# From the check-ups of measured cells, new to worn out: lithium and negative material go together.
_PATTERN = np.array([1, 0.92, 0.4])
_UNAGED, _IN_LIFE = _Ageing(0, 0.03, 0.02, 0.1, 0.1), _Ageing(0.11, 0.135, 0.03)
_ONE_WAY, _ONE_WAY_CHANCE = _Ageing(0.07, 0.06, 0.08), 0.7  # some cells age in one way only
_GIVEN_SOC_SD = 0.05


def priors(cell: Cell, scales: Record, soc: float | None, recalled: Health) -> Box:
    """The last is wide enough for any cell. A health that is recalled takes the place of them all."""
    found, unaged = np.zeros(3, PRIOR), cell.known_errors.unaged_chance
    found["chance"] = unaged, 1 - max(_ONE_WAY_CHANCE, unaged), max(_ONE_WAY_CHANCE - unaged, 0)
    for prior, ageing in zip(found, (_UNAGED, _IN_LIFE, _ONE_WAY), strict=True):
        means, sds = np.transpose([(row.mean, row.sd) for row in u.TABLE]) * scales.units
        losses, own, shared = ageing.mean * _PATTERN, [ageing.own_sd] * len(LOSSES), np.zeros(u.COUNT)
        means[u.NEG_KINETICS], sds[u.NEG_KINETICS] = -ageing.mean, ageing.kinetics_sd
        sds[u.RESISTANCE] = scales.resistance_ohm * ageing.resistance_sd
        means[u.RESISTANCE] = scales.resistance_ohm * ageing.mean
        if ageing is _UNAGED and recalled.lli is not None:
            losses, own = np.transpose([_recall(recalled, name) for name in LOSSES])
            means[u.RESISTANCE], sds[u.RESISTANCE] = _recall(recalled, "extra_resistance_ohm")
            if recalled.expansion_gain:
                means[u.GAIN], sds[u.GAIN] = _recall(recalled, "expansion_gain")
            if recalled.neg_kinetics:
                speed, sd = _recall(recalled, "neg_kinetics")
                means[u.NEG_KINETICS], sds[u.NEG_KINETICS] = math.log(speed), sd / speed
            found["chance"] = 1, 0, 0
        else:
            shared[[*u.AMOUNTS]] = ageing.shared_sd * _PATTERN * cell.new_ah
            shared[u.NEG_KINETICS] = ageing.kinetics_sd
        means[[*u.AMOUNTS]], sds[[*u.AMOUNTS]] = np.multiply([1 - losses, own], cell.new_ah)
        means[u.NEG_LITHIUM] = held_at(cell, 1 / 2 if soc is None else soc, *losses)[NEG_AH]
        sds[u.NEG_LITHIUM] = scales.capacity_ah * (1 / 2 if soc is None else _GIVEN_SOC_SD)
        factor = np.column_stack([np.diag(sds), shared])
        # At a given SOC, a cell with more lithium holds more of it in the negative electrode.
        factor[u.NEG_LITHIUM] += factor[u.LITHIUM] * means[u.NEG_LITHIUM] / means[u.LITHIUM]
        for cyclable in (means, factor):
            cyclable[u.LITHIUM] += cell.locked_stoichiometry * cyclable[u.POS_CAPACITY]
        prior.belief.means, prior.belief.covariance = means, factor @ factor.T
    return found


def _recall(health: Health, name: str) -> tuple[float, float]:
    return getattr(health, name), getattr(health, f"{name}_sd")
