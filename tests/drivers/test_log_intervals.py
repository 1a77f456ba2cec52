"""One known test, logged in the habits of many cyclers."""

from datetime import datetime, timedelta
from itertools import accumulate

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from drivers.logs.reader import Log, LogOptions
from swellbench.cli import main

# Seconds and amperes. The last is a hold, whose current decays.
STEPS = [(437, 0), (2513, 2), (611, 0), (905, -3), (12, 6), (1877, 0), (2230, 3), (1490, 3)]
STARTS_S = [0, *accumulate(duration_s for duration_s, _ in STEPS)]
HOLD_S = 500
EXTRAS = {"step": "Step Index", "step time": "Step Time (s)", "counter": "Net Capacity / Ah"}


def state(step, elapsed_s):
    """Current, voltage, and the charge in ampere-seconds."""
    before_as = sum(duration_s * current_a for duration_s, current_a in STEPS[:step])
    current_a = STEPS[step][1]
    if step == len(STEPS) - 1:
        left = np.exp(-elapsed_s / HOLD_S)
        return current_a * left, state(step - 1, STEPS[step - 1][0])[1], before_as + 3 * HOLD_S * (1 - left)
    charge_as = before_as + current_a * elapsed_s
    return current_a, 3.4 + charge_as / 15_000 + 0.02 * current_a, charge_as


NET_AS = state(len(STEPS) - 1, STEPS[-1][0])[2]


def logged(path, every_s, edges=("first", "last"), extras=(), clock="total", change_v=None, without_s=(0, 0)):
    lines = []
    for step, (duration_s, _) in enumerate(STEPS):
        moments_s = list(np.arange(every_s, duration_s, every_s))
        if not edges:  # a logger that knows nothing of steps
            moments_s = list(np.arange(-STARTS_S[step] % every_s, duration_s, every_s))
        if change_v:
            levels = [state(step, second)[1] // change_v for second in range(duration_s)]
            moments_s = sorted({*moments_s, *(np.flatnonzero(np.diff(levels)) + 1.0)})
        first, last = "first" in edges or not step, "last" in edges or step == len(STEPS) - 1
        for elapsed_s in dict.fromkeys([*[0.0] * first, *moments_s, *[duration_s] * last]):
            time_s, (current_a, voltage_v, charge_as) = STARTS_S[step] + elapsed_s, state(step, elapsed_s)
            date = datetime(2025, 5, 20, 9) + timedelta(seconds=float(time_s))
            stamp = {"total": time_s, "step": elapsed_s, "seconds": int(time_s), "minutes": f"{date:%F %R}"}[
                clock
            ]
            values = {"step": step, "step time": elapsed_s, "counter": f"{charge_as / 3600:.6f}"}
            if not without_s[0] < time_s < without_s[1]:
                cells = len(lines), stamp, f"{current_a:.5f}", f"{voltage_v:.4f}", *map(values.get, extras)
                lines.append(",".join(map(str, cells)))
    time = {"step": "Relative Time (s)", "minutes": "Date"}.get(clock, "Total Time (s)")
    header = ",".join(["Row", time, "Current (A)", "Voltage (V)", *map(EXTRAS.get, extras)])
    path.write_text("\n".join([header, *lines, ""]))
    return path


def read(path, **options):
    with Log(path, LogOptions(**options)) as log:
        times_s = [row.time_s for row in log]
    assert np.diff(times_s).min() > 0
    return log


@st.composite
def habits(draw):
    clock = draw(st.sampled_from(["total", "total", "step", "seconds", "minutes"]))
    every_s = {"seconds": [0.8, 2.5, 30], "minutes": [5, 20, 45]}.get(clock, [3, 10, 60, 150, 300, 400])
    extras = draw(st.sets(st.sampled_from(sorted(EXTRAS)))) | ({"step"} if clock == "step" else set())
    # Where step time is the only fine clock, nothing but a step's last row can show when it ended.
    by_step_time = clock == "step" or (clock == "minutes" and "step time" in extras)
    edges = [("first", "last"), ("last",)] + [("first",), ()] * (not by_step_time)
    return {
        "every_s": draw(st.sampled_from(every_s)),
        "edges": draw(st.sampled_from(edges)),
        "extras": sorted(extras),
        "clock": clock,
        "change_v": draw(st.sampled_from([None, 0.005, 0.02])),
    }


@settings(max_examples=60)
@given(habits())
def test_the_net_charge_comes_back_or_a_warning_says_why_not(tmp_path_factory, habit):
    log = read(logged(tmp_path_factory.getbasetemp() / "habit.csv", **habit))
    is_told = habit["edges"] == ("first", "last") or (
        "last" in habit["edges"] and "step time" in habit["extras"]
    )
    if is_told and habit["clock"] != "minutes":
        assert not log.doubts
    if not any("charge" in doubt for doubt in log.doubts):
        assert log.intervals.net_as == approx(NET_AS, rel=0.005)


@pytest.mark.parametrize(
    ("every_s", "extras", "hole_s", "gaps"),
    [
        (5, [], (1000, 2000), 1),
        (5, [], (4700, 6000), 1),
        (200, [], (700, 2500), 1),
        (5, ["step time"], (1000, 2000), 0),
        (5, ["counter"], (1000, 2000), 0),
        (5, ["step"], (4700, 6000), 0),
        (5, ["counter"], (3000, 5000), 1),
        (5, ["step", "step time"], (3000, 5000), 1),
    ],
)
def test_lost_rows_are_a_gap_unless_the_log_shows_what_happened(tmp_path, every_s, extras, hole_s, gaps):
    log = read(logged(tmp_path / "log.csv", every_s, extras=extras, without_s=hole_s))
    assert log.intervals.gaps == gaps
    assert ["--gap" in doubt for doubt in log.doubts] == [True] * gaps
    assert gaps or log.intervals.net_as == approx(NET_AS, rel=0.005)


def net_and_gaps(tmp_path, header, rows):
    (path := tmp_path / "log.csv").write_text(
        "\n".join([header, *(",".join(map(str, row)) for row in rows), ""])
    )
    intervals = read(path).intervals
    return intervals.net_as, intervals.gaps


@pytest.mark.parametrize("stamps_s", [[86400, 86410], [7200, 14400, 14410]], ids=["one", "two in a row"])
def test_a_pause_under_load_is_a_gap_though_the_step_is_the_same(tmp_path, stamps_s):
    rows = [(time_s, 1, 3.7, 2) for time_s in [*range(0, 1001, 10), *stamps_s]]
    assert net_and_gaps(tmp_path, "t/s,I/A,U/V,Step", rows) == (1010, len(stamps_s) - 1)


def test_a_hold_with_two_rows_takes_its_charge_from_a_counter_that_restarts(tmp_path):
    rows = [(time_s, 1, 4 + time_s / 500, 1, time_s, f"{time_s / 3600:.6f}") for time_s in range(0, 101, 10)]
    rows += [(160, 0, 4.1, 2, 60, "0.000000"), (9160, 0.03, 4.2, 3, 9000, "0.500000")]
    assert net_and_gaps(tmp_path, "t/s,I/A,U/V,Step,Step Time (s),Cap. [Ah]", rows) == (approx(1900), 0)


def test_short_pulses_begin_where_their_step_time_says(tmp_path):
    rows = [
        (t, -10 * (t % 10 in (1, 2)), 3.7, (t - 1) % 10 + 1 - 2 * (t % 10 not in (1, 2))) for t in range(51)
    ]
    rows = [row for row in rows if row[0] % 10 in (0, 1, 2, 6)]
    assert net_and_gaps(tmp_path, "t/s,I/A,U/V,Step Time (s)", rows) == (approx(-100), 0)


def test_a_given_gap_overrules_the_log(tmp_path):
    assert read(logged(tmp_path / "a.csv", 5, without_s=(1000, 2000)), gap_s=1100).intervals.gaps == 0
    doubts = read(logged(tmp_path / "b.csv", 300), gap_s=250).doubts
    assert len(doubts) == 1
    assert doubts[0].startswith("32 gaps")


def test_a_converted_log_keeps_what_its_step_time_showed(tmp_path):
    log = logged(tmp_path / "log.csv", 300, edges=("last",), extras=["step time"])
    assert main(["convert", str(log), "--out", "out.csv"]) == 0
    assert read(tmp_path / "out.csv").intervals.net_as == approx(read(log).intervals.net_as, rel=1e-4)
