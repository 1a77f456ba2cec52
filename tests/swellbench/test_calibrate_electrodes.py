"""`calibrate` with half cells and a reference electrode, on a cell that shares no curve with ours."""

import pandas as pd
import pytest

from benchmarks.estimates.strangers import KINDS, LEAST_COVERED_PERCENT, MOST_LOSS_SDS, calibrated, worst
from drivers.logs.half_cells.reader import read_half_cell
from estimator import load_cell
from estimator.calibration.starting.full_cell import is_a_full_cell
from swellbench.cli import main
from tests.support.commands import refusal


@pytest.fixture
def lco(simulated):
    return simulated / "strangers" / "lco"


def half_cells(negative, positive):
    return "--negative-electrode", negative, "--positive-electrode", positive


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_each_measurement_narrows_the_deviations_and_they_stay_honest(lco, capsys):
    logs = lco / "calibration.csv", lco / "calibration_cool.csv"
    given = half_cells(lco / "half_cell_negative.csv", lco / "half_cell_positive.csv")
    arguments = *logs, *given, "--min-voltage", 3.0, "--max-voltage", 4.2, "--out", "lco.json"
    assert main(["calibrate", *map(str, arguments)]) == 0
    assert "at the reference electrode" in " ".join(capsys.readouterr().out.split())
    best, plain = load_cell("lco.json"), calibrated(lco, False, False).cell
    for name in ("anode_v", "anode_overpotential", "neg_stoichiometry", "pos_stoichiometry"):
        assert getattr(best.known_errors, name) < 0.7 * getattr(plain.known_errors, name)
    for cell, kind in ((plain, "Logs alone"), (best, "And a reference")):
        figures, aims = worst(cell, lco), KINDS[kind][2]
        assert figures["covered"] >= LEAST_COVERED_PERCENT
        assert figures["loss_sds"] <= MOST_LOSS_SDS
        assert [name for name in ("soc", "lam", "anode", "anode_cool") if figures[name] > aims[name]] == []


def test_swapped_half_cells_and_a_full_cell_are_named(lco, capsys):
    log, negative, positive = (
        lco / f"{name}.csv" for name in ("calibration", "half_cell_negative", "half_cell_positive")
    )
    for files, cause in (((positive, negative), "swapped"), ((negative, log), "full cell")):
        assert cause in refusal(capsys, "calibrate", log, *half_cells(*files), "--out", "lco.json")


@pytest.mark.parametrize("name", ["lco", "lfp", "nmc811"])
def test_a_full_cell_of_a_coin_cells_size_is_no_half_cell(lco, capsys, name):
    log = pd.read_csv(lco.with_name(name) / "calibration.csv", usecols=[0, 1, 2])
    log["Current / A"] /= 1000
    log.to_csv("small.csv", index=False)
    arguments = lco / "calibration.csv", "--positive-electrode", "small.csv", "--out", "cell.json"
    assert "like a full cell's" in refusal(capsys, "calibrate", *arguments)
    assert not is_a_full_cell(read_half_cell([lco.with_name(name) / "half_cell_positive.csv"], "positive"))


def test_measured_half_cells_are_told_from_a_measured_small_cell(data):
    paths = [*data.glob("half_cells/*Cathode*"), small := data / "three_electrode" / "tesla4680.csv"]
    assert [path for path in paths if is_a_full_cell(read_half_cell([path], "positive"))] == [small]
