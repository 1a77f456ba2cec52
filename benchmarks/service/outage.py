"""Freezes Mosquitto under a run, then kills and restarts it: python -m benchmarks.service.outage"""

import signal
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.support.brokers import Mosquitto, wait_until
from tests.support.commands import SIMULATED_CHANNEL, started, written

PERIOD_S = 0.1


def through_an_outage(folder, frozen_s, speed):
    """What a subscriber with a persistent session gets, less repeats, and the status that it ends on."""
    config = written(folder / "bench.toml", f"bench.period_s = {PERIOD_S}{SIMULATED_CHANNEL}")
    with (
        Mosquitto(persistent=True) as broker,
        broker.subscriber("-c", "-i", "logger") as subscriber,
        started("run", config, "--broker", broker.url, "--out", folder / "run", "--speed", speed),
    ):
        wait_until(lambda: subscriber.on("/estimate"))
        broker.process.send_signal(signal.SIGUSR1)  # it saves the session
        time.sleep(0.5)
        broker.process.send_signal(signal.SIGSTOP)
        time.sleep(frozen_s)
        broker.stop()
        broker.start()
        back_s = time.time()
        wait_until(lambda: subscriber.newest("/estimate")["unix_time_s"] > back_s, 100)
        status = broker.retained("swellbench/bench/status")["state"]
    return list({estimate["seq"]: estimate for estimate in subscriber.on("/estimate")}.values()), status


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        estimates, status = through_an_outage(Path(folder), frozen_s=60, speed=10)
    whole = [estimate["seq"] for estimate in estimates] == list(range(len(estimates)))
    longest_s = np.diff([estimate["unix_time_s"] for estimate in estimates]).max()
    print(f"{len(estimates)} samples. Every seq, in order: {whole}. Status: {status}")
    print(f"Longest interval: {1000 * longest_s:.0f} ms, for {100 * PERIOD_S:.0f} ms")
