"""256 channels at 1 Hz, while one is restarted every 10 s.

python -m benchmarks.service.churn [SECONDS [CHANNELS]]
"""

import contextlib
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.harness.processes import memory_mb, processor_s
from benchmarks.harness.tables import print_table
from hil.recording.reader import Run
from tests.support.brokers import Mosquitto, wait_until
from tests.support.control import SIMULATED, controlled
from tests.support.lab import command, configure, modes, service

EVERY_S = 10
CYCLING = controlled("Charge at 1 A for 2 minutes", "Discharge at 1 A for 2 minutes", repeat="forever")


def measure(seconds, count):
    names = [f"cell{n}" for n in range(count)]
    sims = ({"sim": {"seed": n, "soc": 0.2 + n % 6 / 10, "lli": n % 5 / 30}} for n in range(count))
    configure(
        {"period_s": 1}, **{name: SIMULATED | CYCLING | sim for name, sim in zip(names, sims, strict=True)}
    )
    used_mb, restart_s = [], []
    with Mosquitto() as broker, service(broker=broker) as process:
        wait_until(lambda: set(modes().values()) == {"running"}, every_s=1)
        began_s, began_processor_s = time.monotonic(), processor_s(process)
        for turn in range(seconds // EVERY_S):
            time.sleep(max(0, began_s + (turn + 1) * EVERY_S - time.monotonic()))
            # Every other turn it is the same channel, with a new cell.
            name, asked_s = names[turn % 2 and turn % count], time.monotonic()
            assert "is stopped" in command("stop", name)
            assert "is running" in command("start", name, new_cell=name == names[0])
            restart_s.append(time.monotonic() - asked_s)
            used_mb.append(memory_mb(process))
        share = (processor_s(process) - began_processor_s) / (time.monotonic() - began_s)
        process.terminate()
        assert process.wait() == 0
    with Run(Path("run")) as run:
        rows = np.array(
            run.query("SELECT channel, time_s, unix_time_s, resumed FROM samples ORDER BY channel, seq")
        )
        ((estimates,),) = run.query("SELECT count(*) FROM estimates")
    channel, time_s, unix_time_s, resumed = rows.T
    # A simulated clock never skips, so a sample that is a period late counts as missed.
    starts = np.flatnonzero(np.r_[True, np.diff(channel) != 0] | (resumed == 1) | (time_s == 0))
    late_s = np.concatenate([lag - lag.min() for lag in np.split(unix_time_s - time_s, starts[1:])])
    return [
        ["Samples, and those with an estimate", [len(rows), estimates]],
        ["Samples that were a period late", int((late_s >= 1).sum())],
        [
            "A reading's lateness, ms: median, 99 %, most",
            np.percentile(1000 * late_s, [50, 99, 100]).round().tolist(),
        ],
        [
            "Restarts, and the median and longest time of one, s",
            [len(restart_s), *np.percentile(restart_s, [50, 100]).round(2).tolist()],
        ],
        ["Processor, of one core", f"{share:.0%}"],
        [
            "Memory in each fifth of the run, MB",
            [round(np.median(part)) for part in np.array_split(used_mb, 5)],
        ],
    ]


if __name__ == "__main__":
    seconds, count = (int(text) for text in [*sys.argv[1:3], *("1800", "256")[len(sys.argv[1:3]) :]])
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        print_table(f"{count} channels for {seconds} s", ["", ""], measure(seconds, count))
