"""The paper's three simulated charges, and its Table I."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimator import (
    AdaptiveObserver,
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
_EARLIER_STEP_S = 5
_REST_S = 600

_OBSERVERS: dict[str, Callable[[Cell], Observer]] = {
    "expansion": lambda cell: ExpansionObserver(cell, soc=_GUESSED_SOC, expansion_zero_um=0),
    "voltage": lambda cell: VoltageObserver(cell, soc=_GUESSED_SOC, expansion_zero_um=0),
    "adaptive": AdaptiveObserver,
}
AFTER_A_CYCLE = "adaptive_after_cycle"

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
    cell, noise = load_cell(), np.random.default_rng(seed)
    truth = _charge(cell, _plant(cell, case), 1)
    samples = _measured(truth, range(len(truth)), noise)
    estimates = {name: list(map(build(cell).step, samples)) for name, build in _OBSERVERS.items()}

    # The earlier cycle returns the charge that it put in and then rests, so it ends where the paper starts.
    plant, step_s = _plant(cell, case), _EARLIER_STEP_S
    earlier = _charge(cell, plant, step_s)
    rest_a = [0.0] * (_REST_S // step_s)
    currents_a = [*rest_a, *[-cell.nominal_capacity_ah] * (len(earlier) - 1), *rest_a * 12]
    earlier += [plant.step(current_a, step_s) for current_a in currents_a]
    times_s = range(-len(earlier) * step_s, 0, step_s)
    rows = [*_measured(earlier, times_s, noise), *samples]
    estimates[AFTER_A_CYCLE] = list(map(AdaptiveObserver(cell).step, rows))[len(earlier) :]
    return Charge(truth, samples, estimates)


def _charge(cell: Cell, plant: Model, step_s: float) -> list[ModelState]:
    states = [plant.step(cell.nominal_capacity_ah, 0)]
    while states[-1].voltage_v < cell.max_voltage_v:
        states.append(plant.step(cell.nominal_capacity_ah, step_s))
    return states


def _measured(truth: list[ModelState], times_s: range, noise: np.random.Generator) -> list[Sample]:
    errors = noise.normal(0, (_NOISE_V, _NOISE_UM), (len(truth), 2)).tolist()
    return [
        Sample(
            time_s, true.current_a, true.voltage_v + error_v, true.temperature_c, true.expansion_um + error_um
        )
        for time_s, true, (error_v, error_um) in zip(times_s, truth, errors, strict=True)
    ]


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
