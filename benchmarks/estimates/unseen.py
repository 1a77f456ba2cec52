"""Scores `adaptive` on seeded full-order runs like the reference ones.

python -m benchmarks.estimates.unseen
"""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.cells.full_order import full_order_run
from benchmarks.harness.scoring import HEADERS, misses, score, spread_rows, thinned, without_gauge
from benchmarks.harness.tables import print_table
from estimator import AdaptiveObserver, Ageing, load_cell

SEEDS = range(100, 124)
_REST = "Rest for 10 minutes"


def _charge(current_a):
    return [f"Charge at {current_a} A until 4.2 V", "Hold at 4.2 V until 0.25 A", _REST]


def _pulses(rng):
    steps = []
    for _ in range(130):
        current_a, seconds = rng.choice([-11, -7, -4, -4, -2, -1, 4]), rng.choice([10, 30, 30, 60])
        way, limit_v = ("Charge", 4.2) if current_a > 0 else ("Discharge", 3.0)
        steps.append(f"{way} at {abs(current_a)} A for {seconds} seconds or until {limit_v} V")
    return steps


def unseen_run(seed):
    rng = np.random.default_rng(seed)
    discharge = ["Discharge at 5 A until 3 V", _REST]
    steps, soc, ambient_c = [
        ([*_charge(5), *discharge] * 2, rng.uniform(0.03, 0.3), rng.uniform(15, 40)),
        (
            [*_pulses(rng), *_charge(5), *_pulses(rng), *_charge(5)],
            rng.uniform(0.7, 0.9),
            rng.uniform(20, 40),
        ),
        ([*_charge(5), *discharge, *_charge(12.5)], rng.uniform(0.05, 0.2), rng.uniform(5, 15)),
    ][seed % 3]
    ageing = Ageing(rng.uniform(0.03, 0.15), rng.uniform(0, 0.15), rng.uniform(0, 0.1), rng.uniform(0, 0.005))
    gauge = {"zero_um": rng.uniform(-500, 500), "gain": rng.uniform(0.7, 1.3)}
    return full_order_run(steps, soc, ambient_c, ageing, seed=seed, bias_a=rng.uniform(-0.01, 0.01), **gauge)


def _scores(seed):
    run = unseen_run(seed)
    forms = {"1 s": run, "10 s": thinned(run, 10), "1 s, no gauge": without_gauge(run)}
    if seed % 3 == 1:
        del forms["10 s"]  # spot samples of pulses miss charge
    return {form: score(AdaptiveObserver(load_cell()), run) for form, run in forms.items()}


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(_scores, SEEDS))
    rows = []
    for form in ("1 s", "10 s", "1 s, no gauge"):
        scores = [result[form] for result in results if form in result]
        rows += spread_rows(form, scores)
        print(f"{form}: {len(scores)} runs; short of a target: {list(filter(None, map(misses, scores)))}")
    print_table("Full-order runs", ["Sampling", *HEADERS.values()], rows)
