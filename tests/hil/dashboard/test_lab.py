import asyncio
import json
import time
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic_core import to_json

from hil.charts.blocks import block_of
from hil.charts.trace import Trace
from hil.dashboard.lab import Lab
from hil.dashboard.pace import DashboardPace
from hil.dashboard.payloads import MODELS

ROOT = "swellbench/rig"


def say(lab, kind, **payload):
    lab.hear(f"{ROOT}/cell1/{kind}", json.dumps({"unix_time_s": time.time(), **payload}).encode())


def fed(seqs, lab=None, **stamp):
    lab = lab or Lab("")
    for seq in seqs:
        say(lab, "sample", seq=seq, time_s=seq, voltage_v=3.5, **stamp)
        say(lab, "estimate", seq=seq, time_s=seq, quality="ok", soc=0.5, **stamp)
    return lab


def series(lab):
    return lab.benches[ROOT].channels["cell1"].history.trace().series(1000)


def card(lab):
    return lab.overview()["benches"][0]["channels"][0]


def test_repeats_change_nothing_a_new_run_starts_afresh_and_one_stray_message_erases_nothing():
    lab = fed([*range(500), *range(480, 600), 0, *range(600, 700)], unix_time_s=time.time())
    assert series(lab)["time_s"] == list(range(700))
    assert set(series(lab)["soc"]) == {0.5}
    assert series(fed(range(3), lab))["time_s"] == [0, 1, 2]


def test_a_restart_breaks_the_line_and_a_new_run_keeps_nothing_of_the_old():
    lab = fed(range(50))
    say(lab, "event", time_s=0, level="info", code="step_started", message="old")
    lab.hear(f"{ROOT}/gone/description", b'{"cell": "", "instance": "first"}')
    say(lab, "description", cell="", instance="second")
    lab.hear(f"{ROOT}/status", b'{"state": "online", "instance": "second"}')
    assert np.isnan(series(fed([50, 51], lab))["soc"][-4:]).tolist() == [False, True, False, False]
    assert [card["name"] for card in lab.overview()["benches"][0]["channels"]] == ["cell1"]
    assert series(fed([7, 8], lab))["time_s"] == [7, 8]
    assert lab.benches[ROOT].channels["cell1"].history.events() == []


def test_missed_samples_break_the_line():
    assert np.isnan(series(fed([0, 1, 9, 10]))["soc"]).tolist() == [False, False, True, False, False]


def test_old_values_are_stale_whether_they_stop_or_come_late(monkeypatch):
    lab = fed(range(3))
    assert not card(lab)["stale"]
    say(lab, "sample", seq=3, time_s=3, unix_time_s=time.time() - 30)
    assert (card(lab)["stale"], round(card(lab)["age_s"])) == (True, 30)
    fed([4], lab)
    later_s = time.monotonic() + 6
    monkeypatch.setattr(time, "monotonic", lambda: later_s)
    assert card(lab)["stale"]


def test_alarms_stand_until_their_cause_ends():
    lab = fed([0])
    say(lab, "control", mode="tripped", trip="too hot", output="unknown", fault="disk full")
    say(lab, "estimate", seq=1, time_s=1, quality="ok", anode_potential_v=-0.002)
    assert alarms(lab) == [
        "The output may still be on.",
        "The channel has tripped: too hot.",
        "Disk full.",
        "The anode is near plating.",
    ]
    say(lab, "control", mode="monitoring")
    assert alarms(fed([2], lab)) == []


def alarms(lab):
    why = card(lab)["reason"]
    return [why["reason"], *(why["also"] or "").splitlines()] if why["reason"] else []


def test_a_retained_health_under_mismatch_is_withheld_and_one_with_no_quality_is_shown():
    lab = Lab("")
    say(lab, "health", time_s=0, capacity_ah=4.5)
    assert card(lab)["health"]["capacity_ah"] == 4.5
    say(lab, "health", time_s=60, capacity_ah=4.5, quality="mismatch")
    assert card(lab)["health"] == {"withheld": True}
    assert card(lab)["reason"]["code"] == "mismatch"


def test_health_is_not_plotted_where_the_model_did_not_fit():
    lab = Lab("")
    for seq, quality in enumerate(["ok", "mismatch", "ok"]):
        say(lab, "estimate", seq=seq, time_s=seq, quality=quality)
        say(lab, "health", time_s=seq, quality=quality, capacity_ah=4.5, expansion_gain=1.5)
    for name in ("capacity_ah", "expansion_gain"):
        assert np.isnan(series(lab)[name]).tolist() == [False, True, False]
    assert (card(lab)["health"]["capacity_ah"], alarms(lab)) == (4.5, [])


def test_a_new_run_keeps_nothing_of_the_old_however_short_that_was():
    lab = Lab("")
    say(lab, "description", cell="", run_unix_time_s=1)
    say(fed(range(2), lab), "event", time_s=1, level="warning", code="outside_calibration", message="cold")
    say(lab, "latest", seq=1, time_s=1, quality="ok", capacity_ah=4)
    say(lab, "description", cell="", run_unix_time_s=1)
    assert (alarms(lab), card(lab)["health"]["capacity_ah"]) == (["Cold."], 4)
    say(lab, "description", cell="", run_unix_time_s=time.time())
    assert (alarms(lab), events(lab), series(lab), "health" in card(lab)) == ([], [], {"time_s": []}, False)


def test_a_followed_log_is_neither_stale_nor_broken_between_its_rows(monkeypatch):
    lab = Lab("")
    say(lab, "description", cell="", period_s=None)
    say(lab, "control", mode="monitoring")
    say(lab, "reason")
    for seq in range(4):
        say(lab, "sample", seq=seq, time_s=600 * seq, voltage_v=3.5)
    say(lab, "event", time_s=1800, level="warning", code="gap", message="")
    assert np.isnan(series(lab)["voltage_v"]).tolist() == [False, False, False, True, False]
    later_s = time.monotonic() + 600
    monkeypatch.setattr(time, "monotonic", lambda: later_s)
    assert (card(lab)["stale"], card(lab)["waits"]) == (False, True)
    say(lab, "reason", level="error", code="cycler_silent")
    assert card(lab)["stale"]


VALUES = st.none() | st.booleans() | st.integers(-2, 2**70) | st.floats() | st.text(max_size=3) | st.just([1])
FIELDS = sorted({name for model in MODELS.values() for name in model.model_fields})
NEARLY_VALID = {"seq": 5, "time_s": 5, "quality": "ok", "state": "online", "mode": "", "cell": ""}
PAYLOADS = st.binary() | st.dictionaries(st.sampled_from(FIELDS), VALUES).map(
    lambda fields: json.dumps(NEARLY_VALID | fields).encode()
)


@given(st.lists(st.tuples(st.sampled_from([*MODELS, "command"]), PAYLOADS), max_size=8))
def test_no_message_stops_what_follows_it(messages):
    lab = fed(range(5))
    for kind, payload in messages:
        lab.hear(f"{ROOT}/status" if kind == "status" else f"{ROOT}/cell1/{kind}", payload)
        to_json([lab.overview(), series(lab), lab.benches[ROOT].channels["cell1"].history.events()])
    assert series(fed(range(5, 10), lab))["time_s"][-1] == 9
    assert card(lab)["estimate"]["soc"] == 0.5


def test_a_month_is_thinned_but_keeps_each_peak_its_gap_and_its_last_minutes():
    trace, times_s = Trace(1500, 250), np.arange(0, 30 * 86400, 10.0)
    volts = np.random.default_rng(0).uniform(3, 4, len(times_s))
    times_s[100_000:] += 300
    volts[[1234, 200_001]] = 4.9, 2.1
    empty = block_of([{}] * 2000)
    for part in np.array_split(np.arange(len(times_s)), 130):
        block = {name: column[: len(part)] for name, column in empty.items()}
        trace.extend(block | {"time_s": times_s[part], "voltage_v": volts[part]}, 180)
    whole, recent = trace.series(700), trace.series(700, times_s[-200])
    assert len(trace.series(10**9)["time_s"]) < 12_000
    assert len(whole["time_s"]) <= 1402
    assert (np.nanmax(whole["voltage_v"]), np.nanmin(whole["voltage_v"])) == (4.9, 2.1)
    assert np.isnan(whole["voltage_v"]).sum() == 1
    assert abs(whole["time_s"][np.nanargmax(whole["voltage_v"])] - 12340) < 4096
    assert recent["voltage_v"][-200:] == volts[-200:].astype("f4").astype(float).round(4).tolist()


def test_a_card_tells_of_metal_while_it_is_there_and_afterwards_and_of_swelling():
    lab = fed(range(3))
    say(lab, "event", time_s=3, level="warning", code="plating_seen", message="")
    say(lab, "estimate", seq=3, time_s=3, quality="ok", plated_ah=0.1)
    assert alarms(lab) == ["Lithium metal is seen on the anode."]
    say(lab, "estimate", seq=4, time_s=4, quality="ok", plated_ah=0)
    assert alarms(lab) == ["Lithium plating was seen at bench time 0:00:03."]
    say(lab, "event", time_s=5, level="info", code="plating_unconfirmed", message="")
    say(lab, "event", time_s=6, level="warning", code="unexplained_swelling", message="it has grown")
    assert alarms(lab) == ["It has grown."]


def events(lab):
    return [event["message"] for event in lab.benches[ROOT].channels["cell1"].history.events()]


@pytest.mark.parametrize("heard_the_first", [True, False])
def test_a_new_test_shows_its_own_cell_alone_though_a_backlog_follows_its_description(heard_the_first):
    lab, old = Lab(""), {"unix_time_s": time.time() - 9}
    plating = {"time_s": 5, "level": "warning", "code": "plating_seen", "message": "old", **old}
    if heard_the_first:
        say(lab, "description", cell="", test=1, unix_time_s=time.time() - 99)
        say(fed(range(40), lab, **old), "event", event_seq=0, **plating)
    say(lab, "health", time_s=0, capacity_ah=4.0, **old)
    say(lab, "description", cell="", test=2, first_seq=50, first_event_seq=2)
    say(fed(range(40, 50), lab, **old), "event", event_seq=1, **plating)
    say(lab, "health", time_s=49, capacity_ah=4.0, **old)
    assert not {"sample", "estimate", "health"} & card(lab).keys()
    assert lab.benches[ROOT].channels["cell1"].seq == 49  # which a fast bench waits for

    for time_s in range(3):  # by a clock that has been set back
        say(lab, "sample", seq=50 + time_s, time_s=time_s, voltage_v=4, **old)
    assert series(lab) == {"time_s": [0, 1, 2], "voltage_v": [4, 4, 4]}
    say(lab, "health", time_s=2, capacity_ah=5.0, **old)
    say(lab, "event", event_seq=2, time_s=0, level="info", code="note", message="new", **old)
    assert (card(lab)["health"]["capacity_ah"], events(lab), alarms(lab)) == (5, ["new"], [])


def test_a_retained_health_of_the_new_test_may_come_before_its_description():
    lab = Lab("")
    say(lab, "health", time_s=0, capacity_ah=5.0)
    say(lab, "description", cell="", test=2, first_seq=50, unix_time_s=time.time() - 9)
    assert card(lab)["health"]["capacity_ah"] == 5


@pytest.mark.parametrize("mode", ["stopped", "ended"])
def test_a_stopped_channel_raises_no_alarm_from_old_readings_and_keeps_its_history(monkeypatch, mode):
    lab = Lab("")
    say(lab, "description", cell="first", test=1)
    say(fed(range(3), lab), "estimate", seq=2, time_s=2, quality="ok", soc=1, anode_potential_v=0)
    say(lab, "control", mode=mode)
    later_s = time.monotonic() + 60
    monkeypatch.setattr(time, "monotonic", lambda: later_s)
    assert (card(lab)["idle"], alarms(lab)) == (True, [])
    say(lab, "description", cell="second", test=1)
    say(lab, "control", mode="monitoring")
    assert np.isnan(series(fed([3], lab))["soc"]).tolist() == [False, False, False, True, False]
    assert (card(lab)["idle"], card(lab)["description"]["cell"]) == (False, "second")


def test_a_bench_with_no_channel_shows_none_of_an_earlier_start():
    lab = Lab("")
    say(lab, "description", cell="", instance="first")
    lab.hear(f"{ROOT}/status", b'{"state": "online", "instance": "second"}')
    assert lab.overview()["benches"][0]["channels"] == []


def test_the_most_metadata_is_heard_and_a_card_gets_little_of_it():
    lab = Lab("")
    say(lab, "description", cell="", metadata_dry=True, **{f"metadata_{n}": "𝄞" * 600 for n in range(49)})
    assert len(lab.benches[ROOT].channels["cell1"].description["metadata"]) == 50
    assert card(lab)["description"]["metadata"] == [["dry", "true"], *([n, "𝄞" * 39 + "…"] for n in "01")]


def test_notes_are_kept_whole_and_no_routine_event_pushes_one_out():
    lab = Lab("")
    for unix_time_s in (1, 2, 2):
        say(lab, "event", time_s=0, unix_time_s=unix_time_s, level="info", code="note", message="é" * 2000)
    for time_s in range(150):
        say(lab, "event", time_s=time_s, level="info", code="step_started", message="")
    assert events(lab).count("é" * 2000) == 2


async def test_a_fast_bench_does_not_wait_for_the_lost_samples_of_a_stopped_channel(monkeypatch):
    monkeypatch.setattr("hil.dashboard.pace._STALLED_S", 0.3)
    pace = DashboardPace()
    for name, seq in (("stopped", 900), ("running", 11)):
        pace.on_report(SimpleNamespace(channel=name, measurement=SimpleNamespace(seq=seq)))
    began_s = time.monotonic()
    pace.heard({"stopped": 100, "running": 10})
    await pace.room()
    assert time.monotonic() - began_s >= 0.3
    pace.heard({"stopped": 100, "running": 11})
    await asyncio.wait_for(pace.room(), 0.2)
