"""The recording of a followed log's history waits for each block of estimates, but not for long."""

import signal
from pathlib import Path

import pytest

from hil.core.errors import InputError
from tests.support.brokers import free_port, wait_until
from tests.support.commands import started, written
from tests.support.needs import posix_only
from tests.support.recordings import messages, recorded
from tests.support.runs import as_bdf, constant_current

SLOW = """
import time

class Slow:
    def __init__(self, cell):
        pass
    def step(self, sample):
        time.sleep(0.1)
        return {}
"""


def samples():
    try:
        return recorded("SELECT count(*) FROM samples")[0][0]
    except InputError:
        return 0


@posix_only
@pytest.mark.slow
def test_a_long_history_is_recorded_though_the_observer_is_slow(cell):
    written(Path("long.csv"), as_bdf(constant_current(cell, 0.2, 0.1, 30_000)[0]))
    written(Path("slow.py"), SLOW)
    options = "--out", "run", "--broker", f"mqtt://127.0.0.1:{free_port()}", "--no-dashboard"
    with started("watch", "long.csv", "--observer", "slow:Slow", *options, quiet=True) as process:
        wait_until(lambda: samples() > 30_000, 40, 0.5)
        process.send_signal(signal.SIGINT)
        assert process.wait(10) == 0
    assert len(messages("observer_behind")) == 1
