"""A step, a replay and a start, beside other tools: python -m benchmarks.timing.speed [DAYS]"""

import statistics
import sys
import tempfile
import time
from itertools import islice
from pathlib import Path

import swellbench
from benchmarks.estimates.life import AT_THE_START, PER_CYCLE
from benchmarks.harness.data import FOLDER
from benchmarks.harness.processes import seconds_and_peak_mb
from benchmarks.harness.simulated import simulated_rows
from benchmarks.harness.tables import print_table
from benchmarks.timing.compilation import step_us
from benchmarks.timing.peers import progpy_filter_us, pybamm_step_us, thevenin_prediction_us
from drivers.logs.text.columns import BDF_HEADERS
from tests.support.brokers import Mosquitto, wait_until
from tests.support.commands import started

DAY_S = 86400


def write_logs(folder, days):
    """An ageing cell at 1 Hz, and the first tenth of the same."""
    paths, rows = (folder / "long.csv", folder / "tenth.csv"), round(days * DAY_S)
    with paths[0].open("w") as long:
        long.write(",".join(BDF_HEADERS) + "\n")
        for s, _, _ in islice(simulated_rows(1.0, **AT_THE_START, **PER_CYCLE), rows):
            long.write(
                f"{s.time_s:.0f},{s.current_a:.4f},{s.voltage_v:.4f},{s.temperature_c:.2f},{s.expansion_um:.2f}\n"
            )
    with paths[0].open() as long:
        paths[1].write_text("".join(islice(long, rows // 10 + 1)))
    return paths


def first_estimate_s(folder, broker):
    with broker.subscriber() as subscriber:
        began_s = time.perf_counter()
        with started(
            "run", "--broker", broker.url, "--out", tempfile.mkdtemp(dir=folder), quiet=True, dashboard=True
        ):
            wait_until(lambda: subscriber.on("/estimate"))
            return time.perf_counter() - began_s


def estimate_us(table):
    began_s = time.perf_counter()
    swellbench.estimate(table)
    return 1e6 * (time.perf_counter() - began_s) / len(table)


def median_of(count, measure):
    return statistics.median(measure() for _ in range(count))


def main(folder, days):
    long, tenth = write_logs(folder, days)
    for observer in ("expansion", "adaptive"):  # so that no figure includes compiling
        seconds_and_peak_mb("replay", tenth, "--observer", observer)
    table = swellbench.read_log(tenth)
    pulses = swellbench.read_log(FOLDER / "reference" / "aged_drive.csv")
    measures = {
        "progpy's unscented filter, one step": progpy_filter_us,
        "PyBaMM's SPMe, one `step`": pybamm_step_us,
        "thevenin, one prediction": thevenin_prediction_us,
        "`expansion`, one `step` from Python": step_us,
        "`estimate` with `adaptive`, one row": lambda: estimate_us(table),
        "The same, on a short log of pulses": lambda: estimate_us(pulses),
    }
    # In turns, so that a spell in which the machine is slow favours none.
    rounds = [[measure() for measure in measures.values()] for _ in range(5)]
    costs_us = dict(zip(measures, map(statistics.median, zip(*rounds, strict=True)), strict=True))
    replays = []
    for observer, log, log_days in (
        ("expansion", long, days),
        ("adaptive", long, days),
        ("adaptive", tenth, days / 10),
    ):
        seconds, peak_mb = seconds_and_peak_mb(
            "replay", log, "--observer", observer, "--out", folder / "out.csv"
        )
        costs_us.setdefault(f"`replay` with `{observer}`, one row", 1e6 * seconds / (log_days * DAY_S))
        replays.append([f"`{observer}`", f"{log_days:g}", round(seconds), round(peak_mb)])
    filter_us = next(iter(costs_us.values()))
    rows = [[name, f"{us:.1f}", f"{filter_us / us:.3g}"] for name, us in costs_us.items()]
    print_table("Cost of a sample", ["", "µs", "Times faster than the filter"], rows)
    print_table("Replay, file to file", ["Observer", "Days at 1 Hz", "Seconds", "Peak MB"], replays)
    with Mosquitto() as broker:
        starts_s = [
            ["`--help`", median_of(5, lambda: seconds_and_peak_mb("--help")[0])],
            ["`run`, to its first estimate", median_of(5, lambda: first_estimate_s(folder, broker))],
        ]
    print_table("Starting", ["", "Seconds"], starts_s)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder), float(sys.argv[1]) if sys.argv[1:] else 30)
