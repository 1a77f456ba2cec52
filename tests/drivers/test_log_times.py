import numpy as np
import pytest
from pytest import approx

from drivers.logs.reader import Log, LogError


@pytest.fixture
def times(tmp_path):
    def times(header, stamps):
        path = tmp_path / "log.csv"
        path.write_text(f"{header};Current / A;Voltage / V\n" + "".join(f"{s};1;3.7\n" for s in stamps))
        with Log(path) as log:
            return [row.time_s for row in log], dict(log.repairs)

    return times


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("Test Time", "23:59:58", "24:00:03,5"),
        ("Test Time", "0d 23:59:58", "1d 00:00:3.5"),
        ("Test Time", "23:59:58", "1.00:00:03.500"),
        ("Test Time", "23:59:58", "1 day, 0:00:03.5"),
        ("Test Time", "23:59:58:000", "24:00:03:500"),
        ("Test Time", "PT58S", "PT1M3.5S"),
        ("Test Time", "00:58.0", "01:03.5"),
        ("Time", "11:59:58 PM", "12:00:03.5 AM"),
        ("Time", "2024-01-31T23:59:58Z", "2024-02-01T01:00:03.5+01:00"),
        ("Date", "01/02/2024 23:59:58", "02/02/2024 00:00:03.5"),
        ("Date", "2/1/24 11:59:58 PM", "2/2/24 12:00:03.5 AM"),
        ("Date", "31.01.2024 23:59:58", "01.02.2024 00:00:03,5"),
        ("Date", "31-Jan-2024 23:59:58", "Feb 1, 2024 00:00:03.5"),
        ("Date;Time", "2024-01-31;23:59:58", "2024-02-01;00:00:03.5"),
        ("Timestamp", "1706745598000", "1706745603500"),
        ("Time", "1706745598", "1706745603.5"),
        ("Date", "45322.99997685", "45323.00004051"),
    ],
)
def test_time_reads_however_it_is_spelled(times, header, first, second):
    (began_s, ended_s), _ = times(header, [first, second])
    assert ended_s - began_s == approx(5.5, abs=0.002)


@pytest.mark.parametrize(
    ("stamps", "expected", "repair"),
    [
        ([0, 10, 10, 20], [0, 10, 20], "rows dropped: duplicates"),
        ([0, 10, 20, 0, 30], [0, 10, 20, 30], "rows dropped: time steps back"),
        ([0, 10, 9999, 20, 30], [0, 10, 20, 30], "rows dropped: time jumps ahead and back"),
        ([0, 10, 20, 0, 10, 20], [0, 10, 20, 30, 40, 50], "restarts of time joined"),
        ([5000, 5010, 1420, 1430], [5000, 5010, 5020, 5030], "backward jumps of the clock joined"),
        ([86380, 86390, 0, 10], [86380, 86390, 86400, 86410], "midnights passed"),
        (["23:50:00", "23:50:10", "01:50:10"], [85800, 85810, 93010], "midnights passed"),
    ],
)
def test_time_is_made_to_rise(times, stamps, expected, repair):
    assert times("Test Time / s", stamps) == (expected, {repair: 1})


@pytest.mark.parametrize("row", ["Total;30;3;11.1", "AVERAGE:;25;1;3.7", '"Summe";30;3;11.1'])
def test_a_spreadsheets_row_of_totals_is_no_reading(tmp_path, row):
    path = tmp_path / "log.csv"
    path.write_text(
        f"Record;Test Time / s;Current / A;Voltage / V\n1;0;1;3.7\n2;10;1;3.7\n3;20;1;3.7\n{row}\n"
    )
    with Log(path) as log:
        assert [row.time_s for row in log] == [0, 10, 20]
        assert log.repairs == {"rows dropped: totals or averages": 1}


def test_rows_that_were_exported_twice_count_once(times):
    assert times("Test Time / s", [*range(300), *range(200, 400)])[0] == list(range(400))


def test_time_that_comes_back_after_a_few_stray_rows_is_not_shifted(times):
    assert times("Test Time / s", [480, 490, 500, 0, 0, 520, 530])[0] == [480, 490, 500, 510, 520, 530]


def test_dates_give_the_pause_at_a_restart(times):
    stamps = ["0;2024-01-31 10:00:00", "10;2024-01-31 10:00:10", "0;2024-01-31 12:00:10", "5;"]
    assert times("Test Time / s;Date", stamps)[0] == [0, 10, 7210, 7215]


@pytest.mark.parametrize(
    ("day", "clocks", "repaired"),
    [
        ("2025-03-30", ["01:40", "01:50", "03:00", "03:10"], True),
        ("2025-03-09", ["01:40", "01:50", "03:00", "03:10"], True),
        ("2025-10-26", ["02:40", "02:50", "02:00", "02:10"], True),
        ("2025-11-02", ["01:40", "01:50", "01:00", "01:10"], True),
        ("2025-03-29", ["01:40", "01:50", "03:00", "03:10"], False),
        ("2025-03-30", ["11:40", "11:50", "13:00", "13:10"], False),
    ],
)
def test_the_hour_of_a_clock_change_is_undone_on_its_own_day_alone(times, day, clocks, repaired):
    found, repairs = times("Date", [f"{day} {clock}:07" for clock in clocks])
    assert found == ([0, 600, 1200, 1800] if repaired else [0, 600, 4800, 5400])
    assert any("daylight saving" in repair for repair in repairs) == repaired


def test_a_clock_change_in_wall_time_is_named(times):
    stamps = ["0;2025-03-30 01:59:47", "10;2025-03-30 01:59:57", "20;2025-03-30 03:00:07"]
    found, repairs = times("Test Time / s;Date", stamps)
    assert found == [0, 10, 20]
    assert "daylight saving" in "".join(repairs)


def test_a_pulse_in_whole_seconds_stays_within_its_second_in_a_slow_log(times):
    stamps = [
        f"{stamp};{row}" for row, stamp in enumerate([0, 60, 120, *[150] * 4, 210, 270, *range(330, 999, 60)])
    ]
    assert times("Test Time / s;Row", stamps)[0][2:8] == [120, 150, 150.25, 150.5, 150.75, 210]


def test_a_log_that_begins_within_a_minute_keeps_its_spacing(times):
    stamps = [f"3/20/2025 9:{second // 60:02};{second}" for second in range(40, 1000, 5)]
    assert np.diff(times("Date;Row", stamps)[0]) == approx(5)


def test_a_time_that_stands_still_is_refused(times):
    with pytest.raises(LogError, match="rows share one time"):
        times("Test Time / s;Row", [f"0;{row}" for row in range(21_000)])


def test_test_time_is_kept_where_wall_time_jumps(times):
    stamps = [f"{t};{1706745601 + t + 3600 * (t > 50)}" for t in range(0, 100, 10)]
    assert times("Test Time / s;Unix Time / s", stamps) == (
        list(range(0, 100, 10)),
        {"disagreements of wall time with test time, which is kept": 1},
    )


def test_dates_settle_a_time_with_no_unit(times):
    assert times("Time;Date", [f"{m};2024-01-31 10:{m:02}:07" for m in range(3)])[0] == [0, 60, 120]
