"""A PC clock that jumps between two starts."""

import time

import pytest
from pytest import approx

from hil.recording.outage import ClockReading, outage_since
from tests.support.control import SIMULATED
from tests.support.recordings import recorded, run

HOUR_S, DAY_S, YEAR_S = 3600, 86_400, 365.25 * 86_400


def test_a_wrong_clock_is_told_and_leaves_time_s_right(monkeypatch):
    real = time.time
    for ahead_s in (0, 10 * YEAR_S, 0, -30 * DAY_S, 0, 21 * DAY_S):
        monkeypatch.setattr(time, "time", lambda ahead_s=ahead_s: real() + ahead_s)
        run("--duration", 100, bench={"period_s": 10}, cell1=SIMULATED)
    starts_s = [time_s for (time_s,) in recorded("SELECT time_s FROM samples WHERE resumed ORDER BY seq")]
    assert starts_s == approx([110, 220, 330, 440, 550 + 21 * DAY_S], abs=60)
    warnings = recorded("SELECT level, time_s FROM events WHERE code = 'clock_jumped' ORDER BY seq")
    assert warnings == [("warning", time_s) for time_s in starts_s[:4]]


@pytest.mark.parametrize(
    ("errors_s", "counted_days", "warned"),
    [
        ([0, 0], [40, 40], [False, False]),
        ([10 * YEAR_S, 0, 0], [0, 80, 40], [True, True, False]),
        ([-50 * DAY_S, 0, 0], [0, 80, 40], [True, True, False]),
        ([10 * YEAR_S, -50 * YEAR_S, 0], [0, 0, 120], [True, True, True]),
        ([-100 * DAY_S, -100 * DAY_S, 0], [0, 40, 80], [True, False, True]),
        ([YEAR_S, YEAR_S], [0, 40], [True, False]),
    ],
)
def test_outages_of_40_days_count_in_full_once_the_clock_is_right(errors_s, counted_days, warned):
    true_s, last, clocks, outages = 1.8e9, ClockReading(1.8e9, 0), [], []
    for error_s in errors_s:
        true_s += 40 * DAY_S
        outages.append(outage := outage_since(last, clocks, true_s + error_s))
        true_s += HOUR_S
        last = ClockReading(true_s + error_s, last.time_s + outage.duration_s + HOUR_S)
        clocks = outage.earlier_clocks
    assert [outage.duration_s / DAY_S for outage in outages] == approx(counted_days)
    assert [bool(outage.warning) for outage in outages] == warned


def test_a_clock_that_was_put_right_while_the_run_went_on_is_believed():
    before_the_jump, last = ClockReading(1.8e9, 0), ClockReading(1.8e9 + HOUR_S + 600, HOUR_S)
    outage = outage_since(last, [before_the_jump], last.unix_time_s + 3 * DAY_S)
    assert (outage.duration_s, outage.warning) == (3 * DAY_S, None)


def test_a_small_correction_is_no_jump():
    assert outage_since(ClockReading(1.8e9, 0), [], 1.8e9 - 5).warning is None
