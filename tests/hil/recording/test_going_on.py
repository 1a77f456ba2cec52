"""What a continued run keeps when its config, its estimator or its disk has changed."""

import asyncio
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from pytest import approx

from hil.recording import resume
from tests.support.brokers import wait_until
from tests.support.commands import started, swellbench, written
from tests.support.control import LONG_CHARGE, SIMULATED, config_text, controlled, wired_cell
from tests.support.needs import posix_only
from tests.support.recordings import AGED, messages, recorded, run

PULSES = "Charge at 5 A for 10 seconds", "Rest for 10 seconds"


def edit(sql):
    with closing(sqlite3.connect("run/run.sqlite")) as database, database:
        database.execute(sql)


def test_a_protocol_keeps_its_place_and_its_pause_unless_a_step_that_was_done_has_changed():
    run("--duration", 45, options=SIMULATED | controlled(*PULSES, repeat=3))
    run("--duration", 5, options=SIMULATED)
    run("--duration", 40, options=SIMULATED | controlled(*PULSES, repeat=9))
    assert [int(text.split()[1][:-1]) for text in messages("step_started")] == [1, 2, 3, 4, 5, 5, 6, 7, 8, 9]
    edit("UPDATE progress SET state = json_set(state, '$.protocol.paused', json('true'))")
    run("--duration", 20, options=SIMULATED | controlled(*PULSES, repeat=9, mqtt_commands=True))
    assert max(recorded("SELECT current_a FROM samples ORDER BY seq DESC LIMIT 21"))[0] < 0.1
    assert not messages("protocol_restarted")
    run("--duration", 2, options=SIMULATED | controlled(LONG_CHARGE))
    assert (len(messages("protocol_restarted")), messages("step_started")[-1][:7]) == (1, "step 1:")


def test_after_an_upgrade_health_is_learned_again_even_from_pulses(monkeypatch):
    monkeypatch.setattr(resume, "_MOST_UNTHINNED_SAMPLES", 100)
    pulsed = AGED | controlled(*PULSES, repeat=400, limits={"max_silence_s": 9})
    run("--duration", 4500, bench={"period_s": 2}, cell1=pulsed)
    edit("UPDATE snapshots SET observer = x'00'")
    run("--duration", 2, bench={"period_s": 2}, cell1=pulsed)
    before, after = (
        recorded(f"SELECT capacity_ah FROM healths WHERE seq {side} 2250 ORDER BY seq DESC")[0][0]
        for side in ("<=", ">")
    )
    assert after == approx(before, rel=0.005)


def test_after_an_upgrade_the_health_outlasts_a_rest_that_is_longer_than_relearning_reaches(monkeypatch):
    monkeypatch.setattr(resume, "_MOST_UNTHINNED_SAMPLES", 10)
    monkeypatch.setattr(resume, "_RELEARNING_SAMPLES", 100)
    steps = "Charge at 5 A until 4.2 V", "Discharge at 3 A for 30 minutes", "Rest for 9 hours"
    options = {"bench": {"period_s": 10}, "cell1": AGED | controlled(*steps, limits={"max_silence_s": 60})}
    run("--duration", 9000, **options)
    edit("UPDATE snapshots SET observer = x'00'")
    run("--duration", 20, **options)
    before, after = (
        recorded(f"SELECT lli, lam_neg, lam_pos, lli_sd FROM healths WHERE seq {side} 900 ORDER BY seq DESC")[
            0
        ]
        for side in ("<=", ">")
    )
    assert before[0] == approx(0.1, abs=0.01)
    assert after == approx(before, abs=0.005)


@pytest.mark.slow
async def test_a_real_channel_that_joins_a_continued_run_waits_for_arm():
    options = "--duration", 0.5
    swellbench("run", written(Path("bench.toml"), config_text(cell1=SIMULATED)), "--out", "run", *options)
    async with wired_cell("keithley") as (cell, bench):
        joined = config_text({"period_s": 0.25}, cell1=SIMULATED, new=bench.tables | controlled(LONG_CHARGE))
        command = "run", written(Path("bench.toml"), joined), "--out", "run", *options
        with started(*command) as service:
            await asyncio.to_thread(service.communicate)
    assert (len(messages("not_armed")), cell.is_charging, cell.drives) == (1, False, [(0, 0, 0)])


@posix_only
@pytest.mark.slow
def test_a_run_goes_on_though_its_file_is_held_and_says_when_it_is_deleted(mosquitto):
    def faults():
        return [state["fault"] or "" for state in subscriber.on("/control")]

    run("--duration", 2, cell1=SIMULATED)
    with mosquitto.subscriber() as subscriber, closing(sqlite3.connect("run/run.sqlite")) as notebook:
        unfinished = notebook.execute("SELECT * FROM samples")
        with started("run", "bench.toml", "--out", "run", "--broker", mosquitto.url) as service:
            wait_until(lambda: subscriber.on("/estimate"))
            unfinished.close()
            wait_until(lambda: recorded("SELECT max(seq) FROM samples")[0][0] > 2)
            shutil.rmtree("run")
            wait_until(lambda: any("moved or deleted" in fault for fault in faults()))
            service.terminate()
            assert service.wait() == 1
