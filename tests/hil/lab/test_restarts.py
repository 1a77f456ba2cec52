"""What a restart keeps of a step, a stop, a trip and an output that was left on."""

import asyncio
import json
import re
import time
from pathlib import Path

import pytest
from pytest import approx

from hil.control.latch import Latch
from swellbench.cli import main
from tests.support.brokers import free_port, wait_until
from tests.support.commands import written
from tests.support.control import LONG_CHARGE, SIMULATED, config_text, controlled, wired_cell
from tests.support.lab import command, configure, events, modes, of_channel, service
from tests.support.needs import posix_only
from tests.support.recordings import messages, recorded, run

SLOW = {"bench": {"period_s": 5}, "version": 2}


def slowly(*steps, soc=0.5, limits=None, **control):
    return (
        SIMULATED
        | controlled(*steps, limits={"max_silence_s": 60} | (limits or {}), **control)
        | {"sim": {"soc": soc}}
    )


def test_a_hold_counts_its_time_over_restarts_and_afresh_after_its_trip():
    held = slowly("Hold at 4.1 V until C/500", max_hold_s=500)
    for status in (0, 0, 1):
        run("--duration", 200, status=status, **SLOW, cell1=held)
    assert recorded("SELECT count(*) FROM samples WHERE current_a > 1")[0][0] * 5 == approx(500, abs=10)
    run("--duration", 200, "--arm", **SLOW, cell1=held)


def test_a_step_counts_its_charge_over_restarts():
    for _ in range(3):
        run("--duration", 150, **SLOW, cell1=slowly("Charge at 1C until 500 mAh"))
    assert recorded("SELECT sum(current_a) FROM samples")[0][0] * 5 / 3600 == approx(0.5, abs=0.01)
    assert messages("protocol_ended")


def test_a_rest_ends_at_a_voltage_that_was_passed_during_a_restart():
    steps = "Discharge at 3.9 A for 10 minutes", "Rest for 2 hours"
    run("--duration", 700, **SLOW, cell1=slowly(*steps))
    ((after_100_s,),) = recorded("SELECT voltage_v FROM samples ORDER BY seq DESC LIMIT 1")
    Path("run").rename("trial")
    tables = slowly(steps[0], f"Rest until {after_100_s - 0.002:.4f} V")
    run("--duration", 610, **SLOW, cell1=tables)
    assert not messages("protocol_ended")
    run("--duration", 30, **SLOW, cell1=tables)
    assert messages("protocol_ended")


def test_arm_clears_no_trip_while_it_may_be_meant_for_another_channel():
    def hot(most_c):
        return slowly(LONG_CHARGE, limits={"max_temperature_c": most_c})

    run("--duration", 20, status=1, **SLOW, a=hot(20), b=hot(45))
    run("--duration", 20, "--arm", status=1, **SLOW, a=hot(45), b=hot(45))
    assert (len(events("a", "control_started")), len(events("b", "control_started"))) == (1, 2)


@posix_only
@pytest.mark.slow
def test_a_stopped_channel_waits_for_its_own_start_whatever_its_table_says_meanwhile(mosquitto):
    charging = SIMULATED | controlled(LONG_CHARGE, mqtt_commands=True)
    configure(a=charging, b=charging)
    with service(broker=mosquitto):
        command("stop", "a")
        wait_until(lambda: modes()["b"] == "running")
        mosquitto.publish("swellbench/bench/b/command", "stop")
        wait_until(lambda: events("b", "output_off"))
    configure(
        a=charging | {"cell": "graphite-lfp", "control": {"enabled": False, "steps": ["Rest for 1 s"]}},
        b=charging,
    )
    count = len(recorded("SELECT seq FROM samples"))
    with service("--arm"):
        wait_until(lambda: modes() == {"a": "stopped", "b": "stopped"})
        assert len(recorded("SELECT seq FROM samples")) == count
        assert command("start", "b") == "b is running, in test 1."
        assert modes()["a"] == "stopped"


@posix_only
@pytest.mark.slow
@pytest.mark.parametrize("end", ["for 6 seconds", "until 1.67 mAh"])
async def test_time_in_which_a_killed_service_left_the_output_on_counts_as_done(end):
    def work():
        with service():
            wait_until(lambda: cell.is_charging)
        flowed_as.append(cell.throughput_as())  # a busy PC takes a while to kill it
        time.sleep(6)
        for flags in ((), ("--arm",)):
            with service("--duration", 2, *flags) as process:
                process.wait()
            flowed_as.append(cell.throughput_as())

    async with wired_cell("keithley") as (cell, bench):
        flowed_as = []
        configure(cell1=bench.tables | controlled(f"Charge at 1 A {end}"))
        await asyncio.to_thread(work)
    (warning,) = messages("ran_unwatched")
    watched_as, off_as, last_as = flowed_as
    assert last_as == approx(off_as, abs=0.01)
    assert off_as - watched_as - 0.2 < 3600 * float(re.search(r"up to (\S+) Ah", warning)[1]) < off_as + 1
    assert messages("protocol_ended")


@pytest.mark.slow
@pytest.mark.parametrize("is_real", [True, False])
async def test_a_full_disk_loses_neither_a_finished_step_nor_a_trip_nor_a_stop(mosquitto, is_real):
    resource = pytest.importorskip("resource")
    if not hasattr(resource, "prlimit"):
        pytest.skip("needs Linux, to fill a disk")

    def work():
        with service(broker=mosquitto) as process:
            wait_until(lambda: "step 1" in command("status"))
            resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
            wait_until(lambda: "step 3" in command("status") and modes()["hot"] == "tripped")
            assert command("stop", "other") == "other is stopped."
            assert command("start", "other").startswith("1: cannot record")
        with service("--arm"):
            wait_until(lambda: "step " in command("status").splitlines()[0])
            assert "step 3" in command("status")
            assert modes() == {"cell1": "running", "hot": "tripped", "other": "stopped"}

    steps = controlled("Rest for 2 seconds", "Charge at 1 A for 1 second", "Rest for 1 hour")
    hot = SIMULATED | controlled("Rest for 2 seconds", "Hold at 4.1 V until C/50", max_hold_s=1)
    async with wired_cell("keithley") as (_, bench):
        configure(cell1=(bench.tables if is_real else SIMULATED) | steps, hot=hot, other=SIMULATED)
        await asyncio.to_thread(work)


def left_on(cycler, name="old"):
    latch = Latch([Path("bench.latch.json")])
    latch.change(name, off_owed=True, unfinished=True, cycler=cycler)
    latch.save()


@pytest.mark.parametrize("address", [None, "127.0.0.1:1 channel 7", "own"])
def test_an_output_that_was_left_on_is_mentioned_under_any_name_until_arm(capsys, address):
    def errors(*flags):
        config = written(Path("bench.toml"), config_text({"period_s": 0.1}, renamed=table))
        main(["run", str(config), "--duration", "0.1", "--no-dashboard", "--broker", broker, *flags])
        return capsys.readouterr().err

    port, broker = free_port(), f"mqtt://127.0.0.1:{free_port()}"
    table = {"cycler": {"driver": "maccor", "host": "127.0.0.1", "port": port, "channel": 2}}
    left_on(f"127.0.0.1:{port} channel 2" if address == "own" else address)
    assert "THE OUTPUT MAY STILL BE ON" in errors()
    assert "It may still be on" in errors("--arm")
    assert "still be on" not in errors().lower()
    written(Path("bench.latch.json"), "")
    assert "THE OUTPUT MAY STILL BE ON" in errors()
    assert "it is empty" in errors("--arm")


def test_a_mark_follows_its_cycler_and_two_services_keep_each_others():
    left_on("A", "a")
    left_on("B", "b")
    left_on("C", "c")
    latch = Latch([Path("bench.latch.json")])
    latch.follow({"a": "B", "b": "A", "c": "D"})
    assert {name: latch[name].cycler for name in latch.left_on()} == {"a": "B", "b": "A", "C": "C"}


def test_a_latch_of_an_earlier_release_is_read_whole():
    marks = {"cell1": {"trip": "too hot", "unfinished": True, "off_owed": True, "run": "gone"}}
    latch = Latch([written(Path("latch.json"), json.dumps({"version": 2, "channels": marks}))])
    assert (vars(latch["cell1"]), latch.left_on()) == (
        marks["cell1"] | {"cycler": None, "place": None},
        ["cell1"],
    )


def test_arm_clears_no_trip_while_it_may_be_meant_for_a_channel_that_is_new():
    run("--duration", 20, status=1, **SLOW, a=slowly(LONG_CHARGE, limits={"max_temperature_c": 20}))
    run("--duration", 20, "--arm", status=1, **SLOW, a=slowly(LONG_CHARGE), b=slowly(LONG_CHARGE))
    assert (len(events("a", "control_started")), len(events("b", "control_started"))) == (1, 1)


@pytest.mark.parametrize("change", [{"metadata": {"cell_id": "A-2"}}, {"cell": "graphite-lfp"}])
def test_an_ended_channel_that_is_set_up_for_the_next_cell_waits_and_holds_up_no_other(change):
    first = slowly("Rest for 5 s") | {"metadata": {"cell_id": "A-1"}}
    run("--duration", 20, **SLOW, a=first, b=SIMULATED)
    changed = first | slowly(LONG_CHARGE, enabled="cell" not in change) | change
    run("--duration", 20, "--arm", **SLOW, a=changed, b=SIMULATED)
    assert (len(events("a", "still_stopped")), len(of_channel("b", "seq"))) == (1, 10)
    assert recorded("SELECT count(*) FROM setups") == [(2,)]


def test_a_step_whose_end_alone_has_changed_keeps_its_time():
    run("--duration", 100, **SLOW, cell1=slowly("Charge at 2 A for 150 s"))
    run(**SLOW, cell1=slowly("Charge at 2 A for 160 s"))
    assert recorded("SELECT count(*) FROM samples WHERE current_a > 1") == [(160 / 5,)]
