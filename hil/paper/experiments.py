"""The paper's three simulated charges, and its Table I."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimator import (
    Ageing,
    Cell,
    Estimate,
    ExpansionObserver,
    Model,
    ModelState,
    Observer,
    Sample,
    VoltageObserver,
    load_cell,
)

CASES = ("fresh", "window", "active_material")
STATES = ("neg_surface", "neg_average", "pos_surface", "pos_average")
SEEDS = range(5)
SCORED_FROM_S = 300

# RMSPE in %, in the order of STATES.
PAPERS_TABLE = {
    "fresh": {"expansion": (0.2, 0.4, 0.3, 0.2), "voltage": (1.2, 2.0, 0.2, 0.4)},
    "window": {"expansion": (0.1, 0.2, 0.3, 0.4), "voltage": (9.3, 11.6, 1.4, 1.3)},
    "active_material": {"expansion": (6.0, 6.3, 1.1, 1.0), "voltage": (4.6, 4.0, 4.6, 4.6)},
}

_TRUE_SOC = 0.05
_GUESSED_SOC = 0.10
_DRIFT = 0.05
_NOISE_V = 1e-3
_NOISE_UM = 1.0

_OBSERVERS: dict[str, Callable[[Cell], Observer]] = {
    "expansion": lambda cell: ExpansionObserver(cell, soc=_GUESSED_SOC, expansion_zero_um=0),
    "voltage": lambda cell: VoltageObserver(cell, soc=_GUESSED_SOC, expansion_zero_um=0),
}

Table = dict[str, dict[str, dict[str, float]]]


@dataclass(frozen=True)
class Charge:
    """One charge, with a row a second."""

    truth: list[ModelState]
    samples: list[Sample]
    estimates: dict[str, list[Estimate]]

    def rmspe_percent(self, observer: str, state: str) -> float:
        true = np.array([getattr(row, state) for row in self.truth[SCORED_FROM_S:]])
        estimated = np.array([getattr(row, state) for row in self.estimates[observer][SCORED_FROM_S:]])
        return float(100 * np.sqrt(np.mean((estimated / true - 1) ** 2)))


def run_charge(case: str, seed: int) -> Charge:
    cell = load_cell()
    plant = _plant(cell, case)
    truth = [plant.step(cell.nominal_capacity_ah, 0)]
    while truth[-1].voltage_v < cell.max_voltage_v:
        truth.append(plant.step(cell.nominal_capacity_ah, 1))
    noise = np.random.default_rng(seed).normal(0, (_NOISE_V, _NOISE_UM), (len(truth), 2)).tolist()
    samples = [
        Sample(
            time_s, true.current_a, true.voltage_v + noise_v, true.temperature_c, true.expansion_um + noise_um
        )
        for time_s, (true, (noise_v, noise_um)) in enumerate(zip(truth, noise, strict=True))
    ]
    estimates = {name: list(map(build(cell).step, samples)) for name, build in _OBSERVERS.items()}
    return Charge(truth, samples, estimates)


def table() -> Table:
    """RMSPE in % by case, observer and state, averaged over the seeds."""
    results: Table = {}
    for case in CASES:
        charges = [run_charge(case, seed) for seed in SEEDS]
        results[case] = {
            name: {state: float(np.mean([c.rmspe_percent(name, state) for c in charges])) for state in STATES}
            for name in charges[0].estimates
        }
    return results


def _plant(cell: Cell, case: str) -> Model:
    """The paper ages a cell by where it starts; `Model` takes the lithium that this leaves."""
    empty, full = (Model(cell, soc).step(0, 0) for soc in (0, 1))
    window = 1 - _DRIFT if case == "window" else 1
    lam_neg = _DRIFT if case == "active_material" else 0
    x = empty.neg_average + _TRUE_SOC * (window * full.neg_average - empty.neg_average)
    y = window * empty.pos_average + _TRUE_SOC * (full.pos_average - window * empty.pos_average)
    lithium_ah = x * (1 - lam_neg) * cell.neg.capacity_ah(cell.area_m2) + y * cell.pos.capacity_ah(
        cell.area_m2
    )
    ageing = Ageing(lli=1 - lithium_ah / cell.lithium_ah, lam_neg=lam_neg)
    empty, full = (Model(cell, soc, ageing=ageing).step(0, 0) for soc in (0, 1))
    return Model(cell, (x - empty.neg_average) / (full.neg_average - empty.neg_average), ageing=ageing)
