"""How soon `watch` publishes a new row, and how fast it catches up.

python -m benchmarks.service.watch [DAYS]
"""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.harness.processes import memory_mb, seconds_and_peak_mb
from benchmarks.harness.tables import print_table
from benchmarks.timing.speed import write_logs
from hil.core.errors import InputError
from hil.recording.reader import Run
from tests.support.brokers import Mosquitto, wait_until
from tests.support.commands import started

NEW_ROWS = 30


def estimated():
    with contextlib.suppress(InputError, IndexError), Run(Path("run")) as run:
        return run.channel(None).last_seq("estimates") + 1
    return 0


def measure(days):
    log, _ = write_logs(Path(), days)
    with log.open("rb+") as file:
        lines = file.readlines()
        file.truncate(file.tell() - sum(map(len, lines[-NEW_ROWS:])))
    count, new = len(lines) - 1 - NEW_ROWS, lines[-NEW_ROWS:]
    del lines
    replay_s, replay_mb = seconds_and_peak_mb("replay", log, "--out", "estimates.csv")
    used_mb, latencies_s, began_s = [], [], time.perf_counter()
    with (
        Mosquitto() as broker,
        started("watch", log, "--out", "run", "--broker", broker.url, quiet=True) as watch,
    ):
        wait_until(lambda: used_mb.append(memory_mb(watch)) or estimated() == count, 100 * replay_s, 0.5)
        watch_s = time.perf_counter() - began_s
        listen = ["mosquitto_sub", "-h", "127.0.0.1", "-p", str(broker.port), "-t", "+/+/+/estimate"]
        with subprocess.Popen(listen, stdout=subprocess.PIPE) as subscriber:
            for seq, line in enumerate(new, count):
                time.sleep(1.03)
                with log.open("ab") as file:
                    file.write(line)
                written_s = time.perf_counter()
                next(text for text in subscriber.stdout if json.loads(text)["seq"] == seq)
                latencies_s.append(time.perf_counter() - written_s)
            subscriber.terminate()
    return [
        ["Rows", count],
        ["`replay`: seconds, and peak memory in MB", [round(replay_s), round(replay_mb)]],
        [
            "`watch` catching up: seconds, and times `replay`'s",
            [round(watch_s), round(watch_s / replay_s, 2)],
        ],
        [
            "Its peak memory in each fifth of that, MB",
            [round(max(part)) for part in np.array_split(used_mb, 5)],
        ],
        [
            "From a new row to its estimate on MQTT, s: median and most",
            np.percentile(latencies_s, [50, 100]).round(2).tolist(),
        ],
    ]


if __name__ == "__main__":
    days = int((*sys.argv[1:], "30")[0])
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        print_table(f"A log of {days} days at 1 Hz", ["", ""], measure(days))
