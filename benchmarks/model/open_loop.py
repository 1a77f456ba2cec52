"""How far the model alone is from the full-order reference runs: python -m benchmarks.model.open_loop"""

import numpy as np

from benchmarks.harness.data import REFERENCE_RUNS, column, reference_run, rms
from benchmarks.harness.tables import print_table
from estimator import Ageing, Model, load_cell

STATES = ("neg_surface", "neg_average", "pos_surface", "pos_average")


def open_loop_errors(run):
    """RMS errors from the true start and health, with the true current and gauge zero."""
    facts = run.facts
    ageing = Ageing(facts["lli"], facts["lam_neg"], facts["lam_pos"], facts["extra_ohm"])
    model = Model(load_cell(), facts["soc0"], ambient_c=facts["ambient_c"], ageing=ageing)
    states, time_s = [], column(run.samples, "time_s")
    # The current steps midway between two rows.
    before_s = np.diff(time_s, prepend=-time_s[0]) / 2
    for sample, since_s, until_s in zip(run.samples, before_s, np.roll(before_s, -1), strict=True):
        current_a = sample.current_a - facts["current_bias_a"]
        states.append(model.step(current_a, since_s))
        model.step(current_a, until_s)
    zero_um = facts["zero_um"] + facts["drift_um_per_h"] * time_s / 3600
    return {
        "voltage_mv": 1000 * rms(column(states, "voltage_v") - column(run.samples, "voltage_v")),
        "expansion_um": rms(column(states, "expansion_um") + zero_um - column(run.samples, "expansion_um")),
        "worst_state_points": 100 * max(rms(column(states, state) - run.truth[state]) for state in STATES),
        "anode_mv": 1000 * rms(column(states, "anode_potential_v") - run.truth["anode_potential_v"]),
    }


if __name__ == "__main__":
    print_table(
        "Open loop, RMS",
        ["Run", "Voltage, mV", "Expansion, µm", "Worst state, points", "Anode potential, mV"],
        [[name, *open_loop_errors(reference_run(name)).values()] for name in REFERENCE_RUNS],
    )
