"""How far the model alone is from the full-order reference runs: python -m benchmarks.model.open_loop"""

from benchmarks.harness.data import REFERENCE_RUNS, column, reference_run, rms
from benchmarks.harness.tables import print_table
from estimator import Ageing, Model, load_cell

STATES = ("neg_surface", "neg_average", "pos_surface", "pos_average")


def open_loop_errors(name):
    """RMS errors from the true start and health, with the true current and gauge zero."""
    run = reference_run(name)
    facts = run.facts
    ageing = Ageing(facts["lli"], facts["lam_neg"], facts["lam_pos"], facts["extra_ohm"])
    model = Model(load_cell(), facts["soc0"], ambient_c=facts["ambient_c"], ageing=ageing)
    states = []
    for sample in run.samples:
        # Each row stands in the middle of its second.
        current_a = sample.current_a - facts["current_bias_a"]
        states.append(model.step(current_a, 0.5))
        model.step(current_a, 0.5)
    zero_um = facts["zero_um"] + facts["drift_um_per_h"] * column(run.samples, "time_s") / 3600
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
        [[name, *open_loop_errors(name).values()] for name in REFERENCE_RUNS],
    )
