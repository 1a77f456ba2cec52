"""From logs to a cell file, and from that to estimates."""

from dataclasses import replace

import pytest
from matplotlib.image import imread
from pytest import approx

from benchmarks.estimates.own_cell import CELLS, STARTS, cold_start, measured
from benchmarks.harness.scoring import score
from benchmarks.harness.simulated import simulated_run
from estimator import AdaptiveObserver, load_cell
from hil.config.bench import load_config
from swellbench.cli import main
from tests.support.cells import EXTRA, saved
from tests.support.commands import SIMULATED_CHANNEL, refusal, swellbench, written
from tests.support.headlines import assert_within_the_headline
from tests.support.runs import as_bdf, constant_current

MOST_POINTS = {"nmc1_drive_1": 2, "nmc1_drive_5degc_2": 3, "lfp11_drive_1": 4}


def calibrated(folder, *arguments):
    assert main(["calibrate", *map(str, arguments), "--out", str(folder / "mine.json")]) == 0
    return load_cell(folder / "mine.json")


@pytest.mark.slow
@pytest.mark.timeout(600)
@pytest.mark.parametrize("name", CELLS)
def test_a_measured_cell_is_estimated_from_cold_starts_in_other_runs(data, tmp_path, capsys, name):
    logs, runs, capacity_ah = CELLS[name]
    cell = calibrated(tmp_path, *(data / "polito" / f"{log}.csv" for log in logs))
    assert cell.nominal_capacity_ah == approx(capacity_ah, rel=0.005)
    assert imread(tmp_path / "mine.png").std() > 0.05
    # One temperature says nothing of how rates follow it.
    assert ("temperature dependence of diffusion" in " ".join(capsys.readouterr().out.split())) == (
        len(logs) == 1
    )
    for run in runs:
        for start in STARTS:
            points, _, mismatched = cold_start(cell, measured(run), capacity_ah, start)
            assert (points <= MOST_POINTS[run], mismatched) == (True, 0), (run, start, points)
            assert_within_the_headline(f"{name} soc", points)


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_it_adds_expansion_to_a_file_that_has_none(data, tmp_path):
    cell = calibrated(
        tmp_path, data / "polito" / "nmc1_dst1.csv", "--cell", data / "bpx" / "nmc_pouch_cell_BPX_SPM.json"
    )
    assert cell.swells
    assert cell.known_errors.expansion_m < 3e-6


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_a_start_that_plates_says_nothing_of_the_anode_in_logs_that_do_not(tmp_path):
    log = written(tmp_path / "log.csv", as_bdf(simulated_run(10, 2, soc=0.05).samples))
    plain, once_plated = (
        calibrated(tmp_path, log, "--cell", saved(tmp_path, {EXTRA: keys}))
        for keys in ({}, {"Plating resistance [Ohm]": 0.012})
    )
    assert (once_plated.plating.is_on, once_plated.known_errors) == (False, plain.known_errors)


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_a_cell_that_has_aged_far_since_its_calibration_is_still_found(tmp_path):
    log = written(tmp_path / "log.csv", as_bdf(simulated_run(10, 2, soc=0.05).samples))
    observer = AdaptiveObserver(calibrated(tmp_path, log, "--min-voltage", 2.8, "--max-voltage", 4.2))
    figures = score(observer, simulated_run(10, 2.5, soc=0.5, lli=0.25))
    assert (figures["capacity_ah"] < 1, figures["covered"] > 90, observer.take_events()) == (
        True,
        True,
        [],
    ), figures


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_another_processor_gives_the_same_cell(data, tmp_path):
    log, older = (
        data / "polito" / "nmc1_dst1.csv",
        {"OPENBLAS_CORETYPE": "Nehalem", "NUMBA_CPU_NAME": "generic"},
    )
    here = calibrated(tmp_path, log)
    swellbench("calibrate", log, "--out", tmp_path / "there.json", env=older)
    there = load_cell(tmp_path / "there.json")
    assert there.new_ah == approx(here.new_ah, rel=1e-4)
    assert there.neg.potential_v == approx(here.neg.potential_v, abs=1e-4)


@pytest.mark.slow
def test_given_limits_set_the_window_and_no_gauge_leaves_no_expansion(tmp_path, capsys):
    run = simulated_run(20, 2, soc=0.05, lli=0.1)
    log = written(tmp_path / "log.csv", as_bdf([replace(s, expansion_um="") for s in run.samples]))
    cell = calibrated(tmp_path, log, "--min-voltage", 2.8, "--max-voltage", 4.2)
    assert (cell.min_voltage_v, cell.max_voltage_v, cell.swells) == (2.8, 4.2, False)
    assert cell.nominal_capacity_ah == approx(run.facts["capacity_ah"], rel=0.015)
    assert cell.known_errors.voltage_v < 0.005
    assert "no expansion data" in capsys.readouterr().out
    config = written(tmp_path / "bench.toml", f"{SIMULATED_CHANNEL}cell = 'mine.json'")
    assert (
        load_cell(load_config(config).channels["cell1"].cell).nominal_capacity_ah == cell.nominal_capacity_ah
    )


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_logs_that_cannot_be_fitted_leave_the_old_file(cell, tmp_path, capsys):
    out = written(tmp_path / "mine.json", "kept")
    charge, rest = (constant_current(cell, 0.1, current_a, 3000, 20)[0] for current_a in (5, 0))
    reversed_gauge = [replace(s, expansion_um=-s.expansion_um) for s in charge]
    for samples, cause in (
        (rest, "no current flows"),
        (charge[:5], "30 readings"),
        (constant_current(cell, 0.3, 5, 60)[0], "too little"),
        (reversed_gauge, "gauge's sign"),
    ):
        assert (
            main(["calibrate", str(written(tmp_path / "log.csv", as_bdf(samples))), "--out", str(out)]) == 2
        )
        assert cause in capsys.readouterr().err
    assert "is an input" in refusal(capsys, "calibrate", tmp_path / "log.csv", "--out", tmp_path / "log.csv")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["log.csv", "mine.json"]
    assert out.read_text() == "kept"
