"""`adaptive` on seeded simulated cells of every kind: python -m benchmarks.estimates.sweep [CELLS]"""

import math
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.harness.scoring import CAPACITIES, HEADERS, STATES, score, spread_rows
from benchmarks.harness.simulated import simulated_run
from benchmarks.harness.tables import print_table
from estimator import AdaptiveObserver, load_cell
from sim_backends.source import usual_cycling

_CAPACITIES_OF_THROUGHPUT = 3


def sweep_cell(seed, shortest_step_s=0.1):
    """One cell's figures, and the codes of its events."""
    uniform = np.random.default_rng(seed).uniform
    run = simulated_run(
        math.exp(uniform(math.log(shortest_step_s), math.log(30))),
        _CAPACITIES_OF_THROUGHPUT,
        seed=seed,
        soc=uniform(0.02, 0.98),
        protocol=usual_cycling(load_cell(), discharge_first=uniform() >= 0.5),
        lli=uniform(0, 0.2),
        lam_neg=uniform(0, 0.2),
        lam_pos=uniform(0, 0.2),
        extra_resistance_ohm=uniform(0, 0.006),
        ambient_c=uniform(0, 45),
        expansion_zero_um=uniform(-5000, 5000),
        expansion_gain=uniform(0.7, 1.3),
        current_bias_a=uniform(-0.02, 0.02),
    )
    observer = AdaptiveObserver(load_cell())
    return score(observer, run), [event.code for event in observer.take_events()]


def diverged(figures, events):
    """A settled error over 2 points, a capacity over 2 % off, or a complaint about a model that is right."""
    lost = {"mismatch", "state_lost"} & set(events)
    return bool(lost) or not all(figures[name] <= 2 for name in (*STATES, *CAPACITIES))


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(sweep_cell, range(int(sys.argv[1]) if sys.argv[1:] else 200)))
    lost = [seed for seed, result in enumerate(results) if diverged(*result)]
    events = [code for _, codes in results for code in codes]
    print_table(
        f"{len(results)} cells. Diverged: {lost or 'none'}. Events: {events or 'none'}",
        ["", *HEADERS.values()],
        spread_rows("Sweep", [figures for figures, _ in results]),
    )
