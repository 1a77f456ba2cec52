"""64 channels at 10 Hz, through a real Mosquitto: python -m benchmarks.service.lab [SECONDS [CHANNELS]]"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness.processes import memory_mb, processor_s
from benchmarks.harness.tables import print_table
from hil.recording.reader import Run
from tests.support.brokers import Mosquitto, wait_until
from tests.support.commands import started, written
from tests.support.control import SIMULATED, config_text

PERIOD_S = 0.1


def measure(folder, seconds, count):
    cells = {
        f"cell{n}": SIMULATED | {"sim": {"seed": n, "soc": 0.1 + n % 8 / 10, "lli": n % 5 / 30}}
        for n in range(count)
    }
    config, log = written(folder / "bench.toml", config_text({"period_s": PERIOD_S}, **cells)), folder / "log"
    with Mosquitto() as broker, log.open("w") as file:
        # It notes each message's arrival by the same clock as the service notes the reading.
        listen = ["mosquitto_sub", "-h", "127.0.0.1", "-p", str(broker.port), "-q", "1", "-F", "%U %t %p"]
        with subprocess.Popen(
            [*listen, "-t", "+/+/+/estimate", "-t", "+/+/status"], stdout=file
        ) as subscriber:
            options = "--broker", broker.url, "--out", folder / "run", "--duration", seconds
            with started("run", config, *options, quiet=True, dashboard=True) as service:
                used = []
                wait_until(
                    lambda: (
                        used.append((processor_s(service), memory_mb(service))) or service.poll() is not None
                    ),
                    2 * seconds + 60,
                    1,
                )
            subscriber.terminate()
    arrivals = {}
    for line in log.read_text().splitlines():
        arrived_s, topic, payload = line.split(" ", 2)
        if topic.endswith("estimate"):
            estimate = json.loads(payload)
            arrivals.setdefault(topic, []).append(
                (estimate["seq"], estimate["unix_time_s"], float(arrived_s))
            )
    seqs, read_s, arrived_s = np.array(list(arrivals.values())).T
    assert (seqs == np.arange(round(seconds / PERIOD_S) + 1)[:, None]).all()
    with Run(folder / "run") as run:
        assert run.query("SELECT count(*) FROM estimates") == [(seqs.size,)]
    latency_ms, late_ms = 1000 * (arrived_s - read_s), 1000 * (read_s - seqs * PERIOD_S)
    late_ms -= late_ms.min(axis=0)
    return [
        ["Samples, all recorded and received", f"{seqs.size} of {count * len(seqs)}"],
        [
            "Reading to subscriber, ms: median, 99 %, most",
            np.percentile(latency_ms, [50, 99, 100]).round().tolist(),
        ],
        [
            "A reading's lateness, ms: median, 99 %, most",
            np.percentile(late_ms, [50, 99, 100]).round().tolist(),
        ],
        ["Processor, of one core", f"{used[-1][0] / seconds:.0%}"],
        ["Memory, MB", round(max(mb for _, mb in used))],
    ]


if __name__ == "__main__":
    seconds, count = (int(text) for text in [*sys.argv[1:3], *("600", "64")[len(sys.argv[1:3]) :]])
    with tempfile.TemporaryDirectory() as folder:
        print_table(f"{count} channels for {seconds} s", ["", ""], measure(Path(folder), seconds, count))
