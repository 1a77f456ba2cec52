"""Observers that users write, with the faults that theirs have."""

import asyncio
import json
import os
import shutil
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import swellbench
from estimator import AdaptiveObserver, Estimate, Sample
from hil.core.errors import RunError
from hil.core.messages import Measurement
from hil.core.own_observer import OwnObserver
from hil.service.observer_thread import Estimation
from swellbench.cli import main
from tests.support.brokers import wait_until
from tests.support.commands import ROOT, refusal, written
from tests.support.control import LONG_CHARGE, SIMULATED, controlled
from tests.support.lab import assert_missed_no_sample, command, configure, events, of_channel, service
from tests.support.needs import posix_only
from tests.support.recordings import messages, recorded, run, table

MODULE = """
import pathlib, sys, time
pathlib.Path("imported").touch()

class Mine:
    def __init__(self, cell, fault=None, token=None, url=None):
        self.fault, self.count = fault, 0
    def step(self, sample):
        self.count += 1
        if self.count > 3 and self.fault:
            faults = {"raise": lambda: 1 / 0, "exit": sys.exit, "hang": lambda: time.sleep(1e6)}
            faults.get(self.fault, lambda: time.sleep(0.7))()
        return {"soc": self.count / 1000, "capacity_ah": 4}
"""


@pytest.fixture
def mine(monkeypatch):
    written(Path("mine.py"), MODULE)
    monkeypatch.syspath_prepend(Path.cwd())
    yield {"name": "mine:Mine"}
    sys.modules.pop("mine", None)


@pytest.fixture
def log():
    rows = "".join(f"{n},5,{3.7 + n / 1e4}\n" for n in range(20))
    return written(Path("log.csv"), f"Test Time / s,Current / A,Voltage / V\n{rows}")


class Giving:
    def __init__(self, given):
        self.given, self.seen = given, []

    def step(self, sample):
        self.seen.append(sample)
        return self.given


class Waiting:
    def __init__(self, step_s):
        self.step_s, self.released = step_s, threading.Event()

    def step(self, sample):
        self.released.wait(self.step_s)
        return {"soc": 0.5}


@pytest.fixture
def live():
    """Makes an observer as a live channel has it, whose every step takes a while."""
    made = []

    def make(step_s, patience_s):
        own = OwnObserver("mine:Waiting", waiting := Waiting(step_s))
        own.patience_s = patience_s
        made.append((own, waiting))
        return own

    yield make
    for own, waiting in made:
        waiting.released.set()
        own.close()


def resting(seq):
    return Measurement(seq, seq, time.time(), Sample(seq, 0, 3.7))


def test_one_that_hangs_as_it_relearns_is_told_of(live):
    estimation = Estimation("cell1", live(60, 0.01))
    estimation.learn(map(resting, range(3)), reported_seq=2)
    ((_, told),) = estimation.observe([resting(3)])
    assert [event.code for event in told] == ["observer_behind"]


def test_a_stop_does_not_wait_for_a_step_that_hangs(live):
    own, began_s = live(60, 15), time.monotonic()
    threading.Timer(0.05, setattr, (own, "is_hurried", True)).start()
    assert (own.step(resting(0).sample).soc, time.monotonic() - began_s < 5) == (None, True)


def test_an_error_that_is_no_exception_is_a_failure_too(log):
    class Cancelled:
        def step(self, sample):
            raise asyncio.CancelledError

    with pytest.raises(RunError, match="raised CancelledError"):
        swellbench.estimate(log, observer=Cancelled())


def test_an_instance_gets_only_samples_and_gives_any_fields(log, cell):
    own = Giving({"soc": np.float32(0.5), "anode_potential_v": np.nan, "soc_sd": np.array([0.1]), "lli": 0})
    last = swellbench.estimate(log, observer=own).iloc[-1]
    assert (last["soc"], last["soc_sd"], last["lli"], last["quality"]) == (0.5, 0.1, 0, "ok")
    assert (own.seen[1], np.isnan(last["anode_potential_v"])) == (Sample(1, 5, approx(3.7001)), True)
    assert swellbench.estimate(log, observer=Giving(Estimate("converging", 0.2)))["soc"].max() == 0.2
    assert swellbench.estimate(log, observer=AdaptiveObserver(cell)).equals(swellbench.estimate(log))


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (None, "gave NoneType"),
        ({"SOC": 1}, "'SOC', which is no field"),
        ({"soc": "1"}, "str for soc"),
        ({"quality": 1}, "quality"),
    ],
)
def test_what_is_no_estimate_is_named(log, given, cause):
    with pytest.raises(RunError, match=cause):
        swellbench.estimate(log, observer=Giving(given))


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("os:system", "part of Python"),
        ("nowhere:X", "PYTHONPATH"),
        ("numpy:ndarray", "a method step"),
        ("mine", "module:Class"),
    ],
)
def test_a_name_that_is_no_observer_is_refused(capsys, log, name, cause):
    assert cause in refusal(capsys, "replay", log, "--observer", name)


def test_a_run_relearns_and_its_recorded_name_is_imported_only_when_it_is_named_again(mine, capsys):
    for _ in range(2):
        run("--duration", 9, cell1=SIMULATED | {"observer": mine | {"token": "hush", "url": "//me:hush@db"}})
    assert recorded("SELECT max(soc) FROM estimates") == [(0.02,)]
    assert b"hush" not in Path("run/run.sqlite").read_bytes()
    del sys.modules["mine"]
    Path("imported").unlink()
    assert (len(table("export", "run")), main(["report", "run", "--out", "run.html"])) == (20, 0)
    assert table("replay", "run", "--observer", "voltage")
    capsys.readouterr()
    assert "only if you name it" in refusal(capsys, "replay", "run")
    assert not Path("imported").exists()
    assert table("replay", "run", "--observer", "mine:Mine")[-1]["soc"] == "0.02"


@pytest.mark.parametrize("fault", ["raise", "exit"])
def test_its_failure_stops_neither_the_protocol_nor_a_limit_nor_the_recording(mine, fault):
    steps = "Rest for 20 s", "Charge at 5 A until 90% SOC"
    run(status=1, cell1=SIMULATED | controlled(*steps) | {"observer": mine | {"fault": fault}})
    assert "mine.py, line" in messages("observer_failed")[0]
    assert recorded("SELECT count(*) FROM samples")[0][0] > 20
    assert "needs estimates" in messages("trip")[0]


@posix_only
@pytest.mark.slow
def test_a_slow_or_hanging_one_holds_up_no_sample_no_limit_and_no_exit(mine, monkeypatch, mosquitto):
    monkeypatch.setattr("tests.support.commands.ROOT", f"{ROOT}{os.pathsep}{Path.cwd()}")
    tables = {
        name: SIMULATED | controlled(LONG_CHARGE) | {"observer": mine | {"fault": name}}
        for name in ("slow", "hang")
    }
    hot = tables["hang"] | controlled(
        "Charge at 5 A for 1 hour", limits={"max_voltage_v": 4.25, "max_expansion_um": 0.01}
    )
    configure(**tables, hot=hot)
    with mosquitto.subscriber() as subscriber, service(broker=mosquitto) as process:
        wait_until(lambda: all(len(subscriber.on(f"/{name}/sample")) > 40 for name in tables))
        assert command("stop", "slow") == "slow is stopped."
        began_s = time.monotonic()
        process.terminate()
        assert (process.wait(), time.monotonic() - began_s < 20) == (1, True)
    for name in tables:
        assert_missed_no_sample(name)
        assert len(events(name, "observer_behind")) == 1
        assert len(of_channel(name, "soc", "estimates")) == len(of_channel(name, "seq"))
    assert events("hot", "trip")


@pytest.mark.slow
def test_the_how_to_runs_as_it_is_written(mosquitto):
    from tests.swellbench.test_manual import blocks, commands, python

    page = "docs/how-to/own-observer.md"
    shutil.copy(ROOT / "examples" / "own_observer.py", ".")
    for _, *words in commands(page):
        python("-P", "-m", "swellbench", *words) if words[0] == "report" else main(
            [*words, "--broker", mosquitto.url, "--no-dashboard"]
        )
    assert "own_observer:Counter" in Path("observers.html").read_text("utf-8")
    python("-c", "".join(blocks(page, "python")))
    roles = "".join(f"[channels.cell1.{role}]\ndriver = 'sim'\n" for role in SIMULATED)
    written(Path("bench.toml"), roles + blocks(page, "toml")[0])
    first = python("-c", "import swellbench; print(swellbench.simulate('bench.toml', 1)['soc'][0])")
    assert (json.loads(first), Path("observers.png").exists()) == (approx(0.2), True)
