import csv
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import openpyxl
import pytest
from pytest import approx

from swellbench.cli import main
from tests.support.commands import refusal, written


@pytest.fixture
def convert(tmp_path, capsys):
    def convert(log, *options):
        out = tmp_path / "out.csv"
        assert main(["convert", str(log), "--out", str(out), *map(str, options)]) == 0
        with out.open() as file:
            rows = [[float(cell) if cell else None for cell in row] for row in list(csv.reader(file))[1:]]
        return rows, capsys.readouterr().out

    return convert


@pytest.mark.parametrize(
    ("name", "count", "span_s", "least_a", "most_a"),
    [
        ("exports/arbin.csv", 287, 1023, 0.000155, 6.60),
        ("exports/maccor.070", 3000, 34736, -9.41, 9.41),
        ("exports/maccor_unsigned.txt", 1500, 41353, -0.504, 1.50),
        ("exports/neware.csv", 4000, 225807, -0.000249, 0.000249),
        ("exports/neware.xlsx", 2833, 2829, 0, 1),
        ("exports/gauge_logger.csv", 2322, 11837, 0, 0),
        ("exports/basytec.txt", 74, 70, 0, 0.454),
        ("exports/biologic.txt", 1397, 140, -0.900, 0),
        ("exports/biologic_dates.txt", 8, 12, 0, 0.450),
        ("exports/novonix.csv", 207, 12287, 0, 0.500),
        ("exports/digatron.csv", 1415, 61669, -2.50, 1.67),
        ("exports/bdf_time_steps_back.csv", 13086, 125628, -59.5, 2.18),
        ("exports/bdf_unsigned_current.csv", 6313, 173454, 0, 7.50),
        ("exports/biologic.mpr", 1501, 1.5, -0.0000454, -0.0000404),
        ("exports/neware.nda", 439, 722, -0.0000505, 0.0000505),
        ("bpx/NMC_25degC_DriveCycle.csv", 8394, 8393, -37.5, 7.32),
    ],
)
def test_real_exports(data, convert, name, count, span_s, least_a, most_a):
    rows, summary = convert(data / name)
    times_s, currents_a = [row[0] for row in rows], [row[1] for row in rows]
    assert f"{count} read" in summary
    assert all(earlier < later for earlier, later in pairwise(times_s))
    assert times_s[-1] - times_s[0] == approx(span_s, abs=0.51)
    assert (min(currents_a), max(currents_a)) == approx((least_a, most_a), rel=0.005)
    assert (
        ("It is unsigned" in summary) == ("disagree:" in summary) == name.startswith("exports/bdf_unsigned")
    )


@pytest.mark.parametrize(
    ("header", "options"),
    [
        (
            "Zeit [min],Strom [mA],Spannung\n",
            "--column time=zeit[min] --column current=2 --column voltage=Spannung",
        ),
        ("", "--column time=1 --column current=2 --column voltage=3 --unit time=min --unit current=mA"),
    ],
)
def test_any_table_reads_by_naming_its_columns(tmp_path, convert, header, options):
    log = written(tmp_path / "log.csv", header + "0,500,3.7\n1,500,3.71\n")
    assert convert(log, *options.split())[0] == [[0, 0.5, 3.7], [60, 0.5, 3.71]]


def test_a_workbook_runs_on_over_its_sheets(tmp_path, convert):
    book = openpyxl.Workbook()
    for title, hours in (("Channel_6_1", 23), ("Channel_6_2", 25), ("Statistics_6", 26)):
        sheet = book.create_sheet(title)
        sheet.append(["Test_Time(s)", "Current(A)", "Voltage(V)"])
        sheet.append([timedelta(hours=hours), 1, 3.7])
    book.save(tmp_path / "log.xlsx")
    assert convert(tmp_path / "log.xlsx")[0] == [[23 * 3600, 1, 3.7], [25 * 3600, 1, 3.7]]


def dated_log(path, began, seconds):
    rows = [f"{t},{began + timedelta(seconds=t):%Y-%m-%d %H:%M:%S},1,3.7\n" for t in seconds]
    return written(path, "Test Time / s,Date,Current / A,Voltage / V\n" + "".join(rows))


def test_a_gauge_is_joined_by_offset_with_no_later_or_stale_reading(tmp_path, convert):
    log = dated_log(tmp_path / "log.csv", datetime(2024, 1, 31), [0, 3, 7, 8, 20, 24])
    gauge = written(tmp_path / "gauge.csv", "Uhr;Weg\n0;100\n5;110\n10;120\n")
    options = "--column gauge-time=Uhr --unit gauge-time=s --column expansion=Weg --gauge-offset 3"
    rows, summary = convert(log, "--gauge", gauge, "--gauge-scale", "-0.5", *options.split())
    assert [row[3] for row in rows] == [None, -50, -50, -55, -60, None]
    assert "2 rows with no gauge reading" in summary


def test_a_real_gauge_is_joined_by_date_in_its_own_time_zone(data, tmp_path, convert):
    began = datetime.fromtimestamp(1665692516, UTC) - timedelta(hours=4)
    log = dated_log(tmp_path / "log.csv", began, [2, 7, 12, 17])
    rows, summary = convert(log, "--gauge", data / "exports" / "gauge_logger.csv", "--gauge-scale", 0.01)
    assert [row[3] for row in rows] == [None, 67178.86, 67178.85, 67178.94]
    assert "1 gauge first reading dropped" in summary


def test_a_gauge_is_joined_by_the_start_in_the_preamble(data, tmp_path, convert):
    readings = "Date,Thickness (mm)\n2024-05-13 11:19:50,0.001\n2024-05-13 11:20:51.602,0.002\n"
    rows, _ = convert(data / "exports" / "biologic.txt", "--gauge", written(tmp_path / "g.csv", readings))
    assert {(row[0] >= 60, row[4]) for row in rows} == {(False, 1), (True, 2)}


@pytest.mark.parametrize(
    ("readings", "options", "cause"),
    [
        ("Time / s,Counts\n0,1\n", "--gauge-offset 0", "--gauge-scale"),
        ("Time / s,Expansion / um\n0,1\n", "", "--gauge-offset"),
        ("Date,Expansion / um\n2020-01-01 00:00:00,1\n", "", "none of its readings"),
        ("Time / s,Weg\n0,1\n", "", "--column expansion="),
        ("Uhr,Expansion / um\n0,1\n", "", "--column gauge-time="),
        ("", "--gauge-offset 1 --gauge-offset 2", "once for each"),
        ("", "--column curent=I", "'curent' is not one of"),
        ("", "--unit current=V", "A, mA, uA"),
        ("", "--column current=Strom", "no column is headed 'Strom'"),
    ],
)
def test_bad_input_names_what_to_do_and_writes_nothing(tmp_path, capsys, readings, options, cause):
    log = dated_log(tmp_path / "log.csv", datetime(2024, 1, 31), [0, 1])
    gauge, out = written(tmp_path / "gauge.csv", readings), tmp_path / "out.csv"
    assert cause in refusal(capsys, "convert", log, "--out", out, "--gauge", gauge, *options.split())
    assert not out.exists()
