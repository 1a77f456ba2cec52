"""What instruments and their programs write, besides plain readings."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from drivers.logs.half_cells.two_columns import _two_columns
from drivers.logs.reader import GaugeFile, Log, LogError
from tests.support.commands import written


def log_of(header, *rows):
    return Log(written(Path("log.csv"), "\n".join([header, *(",".join(map(str, row)) for row in rows), ""])))


@pytest.mark.parametrize(
    ("name", "celsius", "micrometres"),
    [
        ("dead_probe_first.csv", (24, 24.8), None),
        ("neware_aux_sheet.xlsx", (24, 24.8), None),
        ("ms_counter_day14.csv", None, None),
        ("chinese_headers_gbk.csv", None, None),
        ("labview_units_in_header.lvm", None, (50, 60)),
    ],
)
def test_the_same_test_comes_out_of_each(field, name, celsius, micrometres):
    log = Log(field / name)
    time_s, amps, _, *others = np.array(list(log), dtype=float).T
    assert (len(time_s), np.ptp(time_s), amps.min(), amps.max()) == approx((73, 1380, -1, 2))
    assert log.intervals.net_as / 3600 == approx(0.1667, abs=0.001)
    for values, ends in zip(others, (celsius, micrometres), strict=True):
        assert (values.min(), values.max()) == approx(ends or (np.nan, np.nan), nan_ok=True)


def test_a_gauge_that_is_out_of_range_gives_no_reading(field):
    log = Log(field / "log_dated.csv", gauge=GaugeFile(field / "gauge_out_of_range.csv"))
    assert {50 <= row.expansion_um <= 60 for row in log if row.expansion_um is not None} == {True}
    assert log.repairs["gauge values missing under 'Displacement (mm)'"] == 3


def test_a_reading_that_passes_through_nines_is_kept():
    readings = 999.7, 999.9, 1000.1, -9999, 1000.3, 32767
    log = log_of(
        "Time/s,Current/A,Voltage/V,Thickness/um", *((n, 1, 3.7, um) for n, um in enumerate(readings))
    )
    assert [row.expansion_um for row in log] == [999.7, 999.9, 1000.1, None, 1000.3, None]


@pytest.mark.parametrize(("bits", "first"), [(16, 0), (32, 0), (32, -(2**31))])
def test_a_counter_may_wrap(bits, first):
    counts = ((2**bits - 2700 + 1000 * n) % 2**bits + first for n in range(6))
    log = log_of("Time (ms),Current/A,Voltage/V", *((count, 1, 3.7) for count in counts))
    assert np.diff([row.time_s for row in log]) == approx(1)


def test_labview_serves_as_a_gauges_file_by_its_start_and_without_a_column_of_time(field):
    text = (field / "labview_units_in_header.lvm").read_text().replace("09:00:00.25", "09:00:00")
    preamble = text[: text.index("Comment\n") + 8]
    untimed = preamble + "".join(f"\t0\t3.6\t{0.05 + n / 1000}\n" for n in range(70))
    for content, last_um in ((text, 60), (untimed, 119)):
        rows = list(Log(field / "log_dated.csv", gauge=GaugeFile(written(Path("gauge.lvm"), content))))
        assert max(row.expansion_um for row in rows) == approx(last_um)


def test_what_holds_no_test_is_said_to(field):
    with pytest.raises(LogError, match=r"(?s)'Untitled'.*only one row"):
        Log(field / "labview_one_row.lvm")
    log = Log(field / "open_channel_mv.csv")
    assert (len(list(log)), "no cell seems to be connected" in log.doubts[0]) == (12, True)


def test_a_half_cell_curve_may_have_points_between_its_thousands(field):
    rows = _two_columns(field / "half_cell_thousands_points.csv", "")[0]
    assert (len(rows), rows[0, 1], rows[-1, 1]) == approx((51, 1.01, 0.09), abs=0.005)


def test_biologics_amplitudes_are_no_readings_and_its_sign_is_believed():
    rows = ((n, 0, 0, -3 + n / 100, -100) for n in range(60))
    assert next(iter(log_of("time/s,|Ewe|/V,|I|/A,Ewe/V,I/mA", *rows)))[1:3] == (-0.1, -3)


def test_a_clamps_temperature_comes_after_the_cells_probe():
    header = "Time/s,Current/A,Voltage/V,clamp_temperature_degC,aux2_temperature_degC"
    assert next(iter(log_of(header, (0, 1, 3.7, 30, 25), (1, 1, 3.7, 30, 25)))).temperature_c == 25


def test_no_column_with_numbers_goes_unmentioned():
    log = log_of(
        "time/s,I/mA,Ewe/V,Analog IN 1/V,Analog IN 2/V,Energy/W.h,error",
        *((t, 100, 3.7, 1.5, 0, t / 9, 0) for t in range(20)),
    )
    assert log.unused[0] == """'Analog IN 1/V' (--column expansion="Analog IN 1/V" --gauge-scale SCALE)"""
    assert log.other_columns == ["Energy/W.h"]
