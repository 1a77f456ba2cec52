"""A reference electrode's column."""

from pathlib import Path

import pytest
from pytest import approx

from drivers.logs.options import LogOptions
from drivers.logs.reader import Log
from swellbench.cli import main
from tests.support.commands import refusal, written

HEADER = "Test Time / s,Current / A,Voltage / V"


def log_with(header, *cells):
    rows = [f"{time_s},1,3.7,{cell}" for time_s, cell in enumerate(cells)]
    return written(Path("log.csv"), "\n".join([f"{HEADER},{header}", *rows, ""]))


def anode_in(log):
    return [row[5] for row in log.full_rows()]


def converted(path, *options):
    assert main(["convert", str(path), "--out", "out.csv", *options]) == 0
    return Path("out.csv").read_text("utf-8").splitlines()


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Anode Potential / V", (0.12, 0.08, -0.01)),
        ("Negative electrode potential [V]", (0.12, 0.08, -0.01)),
        ("Anode Voltage (mV)", (120, 80, -10)),
        ("E_anode", (0.12, 0.08, -0.01)),
        ("E_anode", (120, 80, -10)),
    ],
)
def test_it_is_read_in_volts_and_kept_out_of_plain_rows(header, cells):
    with Log(log_with(header, *cells)) as log:
        assert anode_in(log) == approx([0.12, 0.08, -0.01])
        assert list(log) == [(time_s, 1, 3.7, None, None) for time_s in range(3)]


def test_a_bad_reading_is_counted_and_costs_no_row():
    with Log(log_with("Anode Potential / V", 0.12, "OVER", 9.9e37, 0.11)) as log:
        assert anode_in(log) == [0.12, None, None, 0.11]
        assert dict(log.repairs) == {"values missing under 'Anode Potential / V'": 2}


@pytest.mark.parametrize("cells", [("", ""), (0, 0)])
def test_an_unused_column_is_left_out(cells):
    with Log(log_with("Anode Potential / V", *cells)) as log:
        assert anode_in(log) == [None, None]
        assert "holds no readings" in " ".join(log.notes)


def test_an_impossible_size_is_left_out_with_a_warning_unless_its_unit_is_given():
    path = log_with("Anode Potential / V", 120, 110)
    with Log(path) as log:
        assert anode_in(log) == [None, None]
        assert "--unit anode=" in " ".join(log.doubts)
    with Log(path, LogOptions(units={"anode_v": "mV"})) as log:
        assert anode_in(log) == approx([0.12, 0.11])


def test_two_such_columns_do_not_get_a_log_refused():
    path = log_with("Anode Potential / V,Anode Potential / V", "0.12,0.13", "0.11,0.12")
    with Log(path) as log:
        assert anode_in(log) == [0.12, 0.11]
    assert converted(path, "--column", "anode=5")[1] == "0,1,3.7,0.13"


def test_our_own_exported_estimate_is_no_reading():
    with Log(log_with("anode_potential_v,anode_potential_v_sd", "0.12,0.01", "0.11,0.01")) as log:
        assert anode_in(log) == [None, None]


def test_convert_keeps_a_named_column_and_reads_its_own_output_back(capsys):
    path = log_with("Ece/mV", 120, "", 110)
    assert "Ref" in refusal(capsys, "convert", path, "--out", "out.csv", "--column", "anode=Ref")
    lines = converted(path, "--column", "anode=Ece/mV")
    assert lines == [f"{HEADER},Anode Potential / V", "0,1,3.7,0.12", "1,1,3.7,", "2,1,3.7,0.11"]
    path = Path("out.csv").replace("again.csv")
    assert converted(path) == lines
    assert converted(path, "--column", "anode=none")[0] == HEADER
