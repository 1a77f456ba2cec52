"""Every observer on the reference runs, and ours on a measured cell.

python -m benchmarks.estimates.accuracy
"""

from benchmarks.harness.data import (
    FOLDER,
    MEASURED_RUNS,
    REFERENCE_RUNS,
    column,
    reference_run,
    rms,
    samples_of,
)
from benchmarks.harness.scoring import HEADERS, score, thinned, without_gauge
from benchmarks.harness.tables import print_table
from estimator import AdaptiveObserver, ExpansionObserver, VoltageObserver, load_cell
from hil.core.console import with_deviation

_SETTLING_S = 600


def reference_scores(name):
    cell, run = load_cell(), reference_run(name)
    return {
        "`adaptive`": score(AdaptiveObserver(cell), run),
        "`adaptive`, every 10 s": score(AdaptiveObserver(cell), thinned(run, 10)),
        "`adaptive`, no gauge": score(AdaptiveObserver(cell), without_gauge(run)),
        "`expansion`, told the zero": score(
            ExpansionObserver(cell, expansion_zero_um=run.facts["zero_um"]), run
        ),
        "`voltage`": score(VoltageObserver(cell), run),
    }


def measured(name):
    """RMS residuals in mV and µm after ten minutes, every estimate, and the final health."""
    samples, observer = samples_of(FOLDER / "umich" / f"{name}.csv"), AdaptiveObserver(load_cell())
    estimates = [observer.step(sample) for sample in samples]
    scored = column(samples, "time_s") >= _SETTLING_S
    voltage_mv, expansion_um = (
        factor * rms((column(samples, reading) - column(estimates, forecast))[scored])
        for reading, forecast, factor in (
            ("voltage_v", "voltage_model_v", 1000),
            ("expansion_um", "expansion_model_um", 1),
        )
    )
    return voltage_mv, expansion_um, estimates, observer.health


if __name__ == "__main__":
    scores = {name: reference_scores(name) for name in REFERENCE_RUNS}
    print_table(
        "Reference runs",
        ["Observer", "Run", *HEADERS.values()],
        [[kind, f"`{name}`", *scores[name][kind].values()] for kind in scores["fresh"] for name in scores],
    )
    rows = []
    for name in MEASURED_RUNS:
        voltage_mv, expansion_um, _, health = measured(name)
        resistance, kinetics = (
            with_deviation(health, *how)
            for how in (("extra_resistance_ohm", ".1f", 1000), ("neg_kinetics", ".2f", 1))
        )
        rows.append([name, voltage_mv, expansion_um, resistance, kinetics])
    print_table("Measured cell 19", ["File", "mV", "µm", "Extra mΩ", "`neg_kinetics`"], rows)
