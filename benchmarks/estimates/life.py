"""Follows one simulated cell as it ages: python -m benchmarks.estimates.life [CYCLES]"""

import sys

import numpy as np

from benchmarks.harness.scoring import CAPACITIES
from benchmarks.harness.simulated import simulated_rows
from benchmarks.harness.tables import print_table
from estimator import AdaptiveObserver, load_cell

AT_THE_START = {"extra_resistance_ohm": 0.002, "expansion_zero_um": 300.0, "current_bias_a": 0.01}
PER_CYCLE = {
    "lli_per_cycle": 0.001,
    "lam_neg_per_cycle": 0.0008,
    "lam_pos_per_cycle": 0.0005,
    "extra_resistance_ohm_per_cycle": 3e-5,
    "swelling_um_per_cycle": 0.4,
}
QUANTITIES = (*CAPACITIES, "extra_resistance_ohm", "expansion_zero_um")
_UNSCORED_CYCLES = 2


def follow_life(cycles, step_s=10.0, pace=1.0):
    """For each quantity, rows of truth, error and stated deviation, one per hour; and all events."""
    cell = load_cell()
    observer, rows, cycle_ah = AdaptiveObserver(cell), [], 2 * cell.nominal_capacity_ah
    rates = {name: pace * rate for name, rate in PER_CYCLE.items()}
    for sample, truth, throughput_ah in simulated_rows(step_s, **AT_THE_START, **rates):
        observer.step(sample)
        if throughput_ah > cycles * cycle_ah:
            break
        if sample.time_s % 3600 == 0 and throughput_ah > _UNSCORED_CYCLES * cycle_ah:
            health = observer.health
            rows.append(
                [(truth[q], getattr(health, q) - truth[q], getattr(health, f"{q}_sd")) for q in QUANTITIES]
            )
    return dict(zip(QUANTITIES, np.transpose(rows, (1, 2, 0)), strict=True)), observer.take_events()


if __name__ == "__main__":
    cycles = int(sys.argv[1]) if sys.argv[1:] else 200
    tracks, events = follow_life(cycles)
    print_table(
        f"{cycles} cycles, scored hourly after the first {_UNSCORED_CYCLES}; {len(events)} events",
        ["Quantity", "From", "To", "Median error, %", "Worst error, %", "Worst error", "Within 2 sd, %"],
        [
            [
                f"`{name}`",
                f"{truth[0]:.4g}",
                f"{truth[-1]:.4g}",
                *np.percentile(100 * np.abs(error / truth), [50, 100]),
                f"{np.abs(error).max():.2g}",
                round(100 * np.mean(np.abs(error) < 2 * sd)),
            ]
            for name, (truth, error, sd) in tracks.items()
        ],
    )
