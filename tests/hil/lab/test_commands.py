"""Channels that come and go in a simulated lab."""

import json
import os
import re
import shlex
import time
from pathlib import Path

import pytest
from pytest import approx

import swellbench
from estimator.cells.document import read_document
from hil.service.inbox import inbox_in
from swellbench.cli import main
from tests.support.brokers import wait_until
from tests.support.commands import ROOT, refusal, written
from tests.support.control import LONG_CHARGE, SIMULATED, controlled
from tests.support.lab import assert_missed_no_sample, command, configure, events, modes, of_channel, service
from tests.support.recordings import AGED, recorded

CHARGING = SIMULATED | controlled(LONG_CHARGE, "Discharge at 1 A for 1 hour")
NOTE = '=1+1 <b>Tür</b> "offen"\n\x1b[2J'


def amps_become(name, amps):
    count = len(of_channel(name, "seq"))
    wait_until(lambda: amps in [round(a) for (a,) in of_channel(name, "current_a")[count:]])


def test_two_channels_are_stopped_changed_added_and_started_while_a_third_misses_no_sample(mosquitto, capsys):
    def printed(*words):
        assert main([words[0], "run", *words[1:]]) == 0
        return capsys.readouterr().out

    first = CHARGING | {"metadata": {"cell_id": "A-1\n", "mass_g": 96.5}}
    configure(a=first, third=CHARGING)
    with service(broker=mosquitto) as process:
        assert printed("channel", "a", "pause") == "a is paused.\n"
        amps_become("a", 0)
        assert "stop it first" in refusal(capsys, "channel", "run", "a", "start")
        printed("channel", "a", "skip")
        printed("channel", "a", "resume")
        amps_become("a", -1)
        line, _ = printed("status").splitlines()
        assert line.startswith("a  test 1  |  cell_id=A-1\\n, mass_g=96.5  |  running  |  step 2: Discharge")
        assert "SOC " in line
        printed("note", "--channel", "a", NOTE)
        printed("note", "Power cut")
        printed("channel", "a", "stop")
        assert "while the channel is stopped" in refusal(capsys, "channel", "run", "a", "resume")

        before = recorded("SELECT * FROM setups")
        for wrong, cause in (
            (first | {"cell": "missing.json"}, "missing.json"),
            (first | {"colour": "red"}, "unknown key 'colour'"),
            (first | {"gauge": {"driver": "sim", "sign": -1}}, "--new-cell"),
            (SIMULATED | controlled("Charge at 60 A for 1 hour"), "max_charge_a"),
        ):
            configure(a=wrong, third=CHARGING)
            assert cause in refusal(capsys, "channel", "run", "a", "start")
        assert "has no channel 'b'" in refusal(capsys, "channel", "run", "b", "start")
        assert (recorded("SELECT * FROM setups"), modes()) == (before, {"a": "stopped", "third": "running"})

        second = AGED | controlled(LONG_CHARGE, mqtt_commands=True) | {"metadata": {"cell_id": "A-2"}}
        configure(a=second, b=SIMULATED, third=CHARGING)
        assert printed("channel", "b", "start") == "b is monitoring, in test 1.\n"
        assert printed("channel", "a", "start", "--new-cell") == "a is running, in test 2.\n"
        amps_become("a", 2)
        mosquitto.publish("swellbench/bench/a/command", "pause")
        amps_become("a", 0)
        description = mosquitto.retained("swellbench/bench/a/description")
        assert (description["test"], description["metadata_cell_id"]) == (2, "A-2")
        process.terminate()
        process.wait()
    assert_missed_no_sample("third")
    assert (events("a", "note"), events("third", "note")) == ([NOTE, "Power cut"], ["Power cut"])
    assert (len(events("a", "command_done")), len(events("a", "command_refused"))) == (6, 6)
    one, two = (swellbench.read_run("run", channel="a", test=test) for test in (1, None))
    assert (len(one) + len(two), two.index[0]) == (len(of_channel("a", "seq")), 0)
    assert (one["Current / A"].min(), two["Current / A"].min()) == approx((-1, 0), abs=0.1)


@pytest.mark.slow
def test_a_service_with_no_channel_stays_up_and_a_new_cell_file_relearns_from_the_record():
    def capacity_ah():
        return of_channel("a", "capacity_ah", "healths")[-1][0]

    bench = {"period_s": 10, "speed": 3000}
    cycles = {"repeat": 2, "steps": ["Charge at 1C until 4.2 V", "Discharge at 3.5 A until 3 V"]}
    cycled = controlled(cycles, "Rest for 900 days", limits={"max_silence_s": 60})
    configure(bench)
    with service() as process:
        assert command("status") == "No channel has been started."
        configure(bench, a=AGED | cycled)
        assert command("start", "a") == "a is running, in test 1."
        wait_until(lambda: "step 5" in command("status"))
        assert command("stop", "a") == "a is stopped."
        learnt_ah, count = capacity_ah(), len(of_channel("a", "seq"))
        document = read_document("umich-5ah")
        document["Parameterisation"]["Cell"]["Nominal cell capacity [A.h]"] = 4.9
        written(Path("better.json"), json.dumps(document))
        configure(bench, a=AGED | cycled | {"cell": "better.json"})
        assert "learns again from the record" in command("start", "a")
        wait_until(lambda: len(of_channel("a", "seq", "estimates")) > count + 5)
        process.terminate()
        assert process.wait() == 0
    assert "another cell file" in events("a", "command_done")[-1]
    assert capacity_ah() == approx(learnt_ah, rel=0.01)
    assert capacity_ah() < 4.6  # a new observer in a rest would still think the cell new
    assert recorded("SELECT test, cell FROM setups") == [(1, "umich-5ah"), (1, "better")]
    with service("--duration", 20) as process:
        assert process.wait() == 0


def test_a_command_needs_a_running_service(capsys):
    assert "no service is running in nowhere" in refusal(capsys, "status", "nowhere")
    assert "only for start" in refusal(capsys, "channel", ".", "a", "stop", "--arm")


def test_a_request_for_an_earlier_service_or_from_a_dead_sender_is_never_taken():
    Path("commands").mkdir()
    written(Path("commands/1.request"), "earlier")
    with inbox_in(Path()) as inbox:
        os.utime(written(Path("commands/2.request"), "dead"), (time.time() - 60,) * 2)
        written(Path("commands/3.request"), "waiting")
        assert [content for _, content in inbox.take() + inbox.take()] == [b"waiting"]


@pytest.mark.parametrize("value", ["[1]", "{a = 1}", "nan", f'"{"x" * 1001}"'])
def test_metadata_takes_only_plain_values(capsys, value):
    text = f"[channels.a]\ncycler.driver = 'sim'\nmetadata.made = 2026-01-31\nmetadata.key = {value}"
    assert "channels.a.metadata.key: " in refusal(capsys, "check", written(Path("bench.toml"), text))


@pytest.mark.slow
def test_the_ageing_study_runs_as_its_page_says(capsys):
    page = (ROOT / "docs/how-to/lab.md").read_text("utf-8").partition("## Run an ageing study")[2]
    commands = [
        shlex.split(line.replace("runs/lab", "run")) for line in re.findall(r"(?m)^ +swellbench (.*)", page)
    ]
    config = written(Path("bench.toml"), (ROOT / "examples/ageing.toml").read_text("utf-8"))
    with service("--stay-up"):
        assert [main(words) for words in commands[:2]] == [0, 0]
        wait_until(lambda: modes() == {"cell1": "ended"}, 300, 1)
        written(config, config.read_text("utf-8").replace("A-001", "A-002"))
        assert "--new-cell" in command("start", "cell1")
        assert [main(words) for words in commands[2:]] == [0, 0, 0]
        assert "test 2  |  cell_id=A-002" in command("status")
    report = Path("first-cell.html").read_text("utf-8")
    assert ("A-001" in report, "A-002" in report, "door was open" in report) == (True, False, True)
    (true_ah,) = of_channel("cell1", "capacity_ah", "truths")[len(swellbench.read_run("run", test=1)) - 1]
    assert 0.8 - 0.07 < true_ah / 4.969 < 0.8  # a pass takes 7 % of the capacity
