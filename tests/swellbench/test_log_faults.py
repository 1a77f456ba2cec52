"""Logs whose signs, units or times have misled other tools."""

import csv

import numpy as np
import pytest
from pytest import approx

from drivers.logs.reader import Log
from estimator import Model
from swellbench.cli import main
from tests.support.commands import refusal, written
from tests.support.runs import constant_current

BDF = "Test Time / s,Current / A,Voltage / V"


@pytest.fixture(scope="module")
def discharge(cell):
    return [(s.time_s, s.current_a, s.voltage_v) for s in constant_current(cell, 0.9, -5, 900, 10)[0]]


@pytest.fixture
def log(tmp_path):
    def log(header, rows):
        return written(
            tmp_path / "log.csv", "\n".join([header, *(",".join(map(str, row)) for row in rows), ""])
        )

    return log


@pytest.fixture
def replay(tmp_path, capsys):
    def replay(path, *options):
        assert main(["replay", str(path), "--out", str(tmp_path / "out.csv"), *options]) == 0
        with (tmp_path / "out.csv").open() as file:
            return [float(row["soc"]) for row in csv.DictReader(file)], capsys.readouterr().out

    return replay


def test_one_discharge_reads_the_same_under_every_sign_convention(log, replay, discharge):
    socs, summary = replay(log(BDF, discharge))
    assert socs[0] - socs[-1] == approx(0.25, abs=0.03)
    assert "disagree" not in summary
    assert "the thermal model stands in, at --ambient 25 C" in summary
    positive = [(t, -i, v) for t, i, v in discharge]
    for header, rows, options in (
        (f"{BDF},State", [(*row, "D") for row in positive], []),
        (BDF, positive, ["--positive", "discharge"]),
        ("Time [s],Current [A],Voltage [V]", positive, []),
    ):
        other_socs, summary = replay(log(header, rows), *options)
        assert other_socs == socs
        assert ("Warning" in summary) == header.startswith("Time")


@pytest.mark.parametrize(("sign", "options"), [(-1, []), (1, ["--positive", "discharge"])])
def test_a_wrong_sign_is_warned_of(log, replay, discharge, sign, options):
    _, summary = replay(log(BDF, [(t, sign * i, v) for t, i, v in discharge]), *options)
    assert "current and voltage disagree" in summary
    assert f"--positive {'charge' if options else 'discharge'}" in summary


@pytest.mark.parametrize(
    ("extra", "faulty", "option"),
    [
        (",Unix Time / s", lambda t, i, v: (1000 * t, i, v, 1.7e9 + t), "time=ms"),
        ("", lambda t, i, v: (1000 * t, i, v), "time=ms"),
        ("", lambda t, i, v: (t, 1000 * i, v), "current=mA"),
        (",Capacity (Ah)", lambda t, i, v: (t, 1000 * i, v, -i * t / 3600), "current=mA"),
    ],
)
def test_a_unit_that_is_1000_times_off_is_refused_until_settled(
    log, replay, capsys, discharge, extra, faulty, option
):
    socs, _ = replay(log(BDF, discharge))
    path = log(BDF + extra, [faulty(*row) for row in discharge])
    assert f"--unit {option}" in refusal(capsys, "replay", path)
    assert replay(path, "--unit", option)[0] == approx(socs)


def test_a_small_current_in_ma_is_refused_beside_the_cell(log, capsys, discharge):
    path = log(BDF, [(t, 100 * i, v) for t, i, v in discharge])
    assert "--unit current=mA" in refusal(capsys, "replay", path)


@pytest.mark.parametrize("header", ["Step Index,Step Time (s)", "Step Type,Time(s)", "Step,Test Time / s"])
@pytest.mark.parametrize("first_s", [0, 1])
def test_step_time_that_restarts_in_loops_keeps_the_charge(cell, log, header, first_s):
    plant, rows = Model(cell, 0.5), []
    for step, current_a in 2 * [(1, 5), (2, 0), (3, -2)]:
        for time_s in range(first_s, 301):
            rows.append((step, time_s, current_a, plant.step(current_a, min(time_s, 1)).voltage_v))
    rows.insert(40, rows[40])
    with Log(log(f"{header},Current(A),Voltage(V)", rows)) as read:
        times_s, currents_a = np.array([row[:2] for row in read]).T
    assert np.diff(times_s).min() > 0
    assert np.trapezoid(currents_a, times_s) == approx(2 * 300 * (5 - 2), rel=0.005)
    assert sorted(read.repairs.values()) == [1, 5]
