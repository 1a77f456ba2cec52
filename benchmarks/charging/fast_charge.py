"""The fast-charge example around PyBaMM's full-order model.

python -m benchmarks.charging.fast_charge [PLOT.png]
"""

import asyncio
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import brentq

from benchmarks.cells.full_order import ANODE, soc_of
from benchmarks.cells.full_order_cell import FullOrderCell, drivable, run_for
from benchmarks.harness.closed_loop import transcript_of
from benchmarks.harness.tables import print_table
from estimator import Ageing, VoltageObserver, load_cell
from hil.config.bench import load_config
from hil.service.assembly import Instruments, simulated_instruments

EXAMPLE = load_config(Path(__file__).parents[2] / "examples" / "fast-charge.toml").channels["cell1"]
CELLS = {"New": Ageing(), "Aged": Ageing(0.05, 0.12, 0.02, 0.002)}
_FROM_SOC, _TO_SOC = 0.1, 0.8
_MARGIN_V, _MOST_A = EXAMPLE.fast_charge.anode_margin_v, EXAMPLE.fast_charge.max_current_a


def closed_loop(ageing, ambient_c, observer):
    """Current, true anode potential and true SOC, for each second of the last step."""

    def instruments(clock):
        cell = FullOrderCell(_FROM_SOC, ambient_c, ageing, EXAMPLE.sim.expansion_zero_um, clock.now_s)
        return Instruments(load_cell(), simulated_instruments(cell, EXAMPLE, clock), cell)

    settings = EXAMPLE.model_copy(
        update={"limits": EXAMPLE.limits.model_copy(update={"min_temperature_c": -5})}
    )
    # A config refuses to give this step to an observer that does not know its uncertainty.
    posing = type("Posing", (VoltageObserver,), {"name": "adaptive"})
    swapped = patch("hil.config.observer.ObserverSettings.build", lambda _, cell, **__: posing(cell))
    with swapped if observer == "voltage" else nullcontext():
        transcript = asyncio.run(transcript_of(settings, instruments=instruments))
    assert "protocol_ended" in transcript.codes, transcript.events()[-2:]
    taken = [report.measurement for report in transcript.last_step()]
    return np.array([(m.sample.current_a, m.truth["anode_potential_v"], m.truth["soc"]) for m in taken]).T


def open_loop(driven, ageing, most_a, anode_v=-1.0):
    """The same, with the truth known."""
    solution, pieces = None, []
    while not pieces or pieces[-1][2, -1] < _TO_SOC:
        solution = run_for(driven, 120, solution, 4.2, 0, most_a, anode_v)
        columns = -solution["Current [A]"].entries, solution[ANODE].entries, soc_of(solution, ageing)
        pieces.append(np.array(columns)[:, bool(pieces) :])
    rows = np.hstack(pieces)
    return rows[:, : np.argmax(rows[2] >= _TO_SOC) + 1]


def one_case(name, ambient_c):
    ageing = CELLS[name]
    driven = drivable(_FROM_SOC, ambient_c, ageing)

    def room_v(current_a):
        return open_loop(driven, ageing, current_a)[1].min() - _MARGIN_V

    best_a = _MOST_A if room_v(_MOST_A) >= 0 else brentq(room_v, 1, _MOST_A, xtol=0.01)
    runs = {
        "Ours": closed_loop(ageing, ambient_c, "adaptive"),
        "Best constant current": open_loop(driven, ageing, best_a),
        "Limit": open_loop(driven, ageing, _MOST_A, _MARGIN_V),
    }
    if name == "Aged":
        runs["With the voltage observer"] = closed_loop(ageing, ambient_c, "voltage")
    return runs


def row(case, runs):
    def described(run):
        return [
            f"{run.shape[1] / 60:.1f}",
            f"{1000 * run[1].min():.1f}",
            f"{run[2, 0]:.3f} to {run[2, -1]:.3f}",
        ]

    ours, constant, limit, *baseline = map(described, runs.values())
    return [f"{case[0]}, {case[1]} °C", *ours, constant[0], limit[0], *(baseline[0] if baseline else "–––")]


def plot(results, path):
    figure = Figure(figsize=(10, 5.5), layout="constrained")
    aged = {case: runs for case, runs in results.items() if case[0] == "Aged"}
    for (top, bottom), (case, runs) in zip(
        figure.subplots(2, 3, sharex="col", sharey="row").T, aged.items(), strict=True
    ):
        for (label, run), style in zip(runs.items(), ("C0-", "C7:", "k--", "C3-"), strict=True):
            minutes = np.arange(1, run.shape[1]) / 60
            top.plot(minutes, run[0, 1:], style, label=label, linewidth=1.2)
            bottom.plot(minutes, 1000 * run[1, 1:], style, linewidth=1.2)
        top.set(title=f"Aged cell, {case[1]} °C", ylabel="Current / A", ylim=(0, 16))
        bottom.set(xlabel="Time / min", ylabel="True anode potential / mV", ylim=(-10, 70))
        bottom.axhspan(-10, 0, color="C3", alpha=0.15, linewidth=0)
        top.label_outer()
        bottom.label_outer()
    figure.legend(*top.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    cases = [(name, ambient_c) for name in CELLS for ambient_c in (0, 10, 25)]
    with ProcessPoolExecutor() as pool:
        results = dict(zip(cases, pool.map(one_case, *zip(*cases, strict=True)), strict=True))
    figures = ["min", "lowest anode, mV", "true SOC"]
    headers = [
        *figures,
        "Best constant current, min",
        "Limit, min",
        *(f"`voltage`: {name}" for name in figures),
    ]
    print_table("SOC 0.10 to 0.80", ["Cell", *headers], [row(*item) for item in results.items()])
    if sys.argv[1:]:
        plot(results, sys.argv[1])
