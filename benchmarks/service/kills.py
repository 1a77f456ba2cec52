"""Kills the service at random moments, and sees what its run has lost.

python -m benchmarks.service.kills [KILLS]
"""

import random
import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path

from hil.recording.reader import Run
from tests.support.brokers import Mosquitto, wait_until
from tests.support.commands import SIMULATED_CHANNEL, started, written

PERIOD_S = 0.05


def seconds_lost(folder, broker, kills, longest_life_s=3.0):
    """At each kill, from the last recorded sample to the last published one. Some kills hit its start."""
    config = written(folder / "bench.toml", f"bench.period_s = {PERIOD_S}{SIMULATED_CHANNEL}")
    chance, losses_s = random.Random(0), []
    for kill in range(kills):
        with broker.subscriber() as subscriber:
            with started("run", config, "--broker", broker.url, "--out", folder / "run") as service:
                if kill % 5 != 4:
                    began_s = time.time()
                    wait_until(
                        lambda s=subscriber, t=began_s: any(m["unix_time_s"] > t for m in s.on("/sample"))
                    )
                time.sleep(chance.uniform(0, longest_life_s))
                assert service.poll() is None, service.stderr.read()
            published = subscriber.on("/sample")
        with Run(folder / "run") as run:
            assert run.query("PRAGMA integrity_check") == [("ok",)]
            recorded = list(run.channel(None).measurements())
        assert [measurement.seq for measurement in recorded] == list(range(len(recorded)))
        assert all(a.time_s < b.time_s for a, b in pairwise(recorded))
        losses_s.append(max([0, *(m["seq"] + 1 - len(recorded) for m in published)]) * PERIOD_S)
    return losses_s


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Mosquitto() as broker:
        losses_s = seconds_lost(Path(folder), broker, int(sys.argv[1]) if sys.argv[1:] else 50)
    print(f"{len(losses_s)} kills. It opened each time, with no duplicate. Most lost: {max(losses_s):.2f} s")
