"""Force and pressure in place of a thickness, from the config to the report."""

import json
import shutil
from pathlib import Path

import pytest
from pytest import approx

from benchmarks.estimates import load_cell as benchmark
from drivers.logs.reader import GaugeFile, Log
from estimator import AdaptiveObserver, Sample, load_cell
from estimator.cells.document import read_document
from swellbench.cli import main
from tests.support.brokers import free_port
from tests.support.commands import ROOT, refusal, replay_summary, report_text, written
from tests.support.control import LIMITS, LONG_CHARGE, SIMULATED, config_text
from tests.support.recordings import messages, recorded, run, table

CALIBRATED = ROOT / "tests" / "fixtures" / "cell-v1.json"
PLAIN_LIMITS = {key: value for key, value in LIMITS.items() if "expansion" not in key}


def clamped(measures="force", **tables):
    document = read_document("umich-5ah")
    key, stiffness = {"force": ("N", 5e6), "pressure": ("Pa", 5e8)}[measures]
    document["Parameterisation"]["User-defined"][f"Fixture stiffness [{key}.m-1]"] = stiffness
    written(Path("clamped.json"), json.dumps(document))
    return SIMULATED | {"cell": "clamped.json", "gauge": {"driver": "sim", "measures": measures}, **tables}


@pytest.mark.parametrize(
    ("measures", "header", "field", "zero", "preload"),
    [
        ("force", "Force / N", "force_model_n", "force_zero_n", 1000),
        ("pressure", "Applied Pressure / Pa", "pressure_model_pa", "pressure_zero_pa", 1e5),
    ],
)
def test_a_clamped_cell_is_recorded_exported_and_replayed_in_its_own_unit(
    capsys, measures, header, field, zero, preload
):
    run("--duration", 3000, bench={"period_s": 5}, cell1=clamped(measures))
    rows = table("export", "run")
    last = rows[-1]
    assert not [name for name in last if name.endswith("um")]
    assert (last["quality"], float(last[zero])) == ("ok", approx(preload, rel=0.03))
    assert float(last[field]) == approx(float(last[header]), rel=0.01)
    if measures == "pressure":
        assert float(last["Surface Pressure / Pa"]) == approx(float(last[header]), rel=1e-5)
    assert recorded("SELECT count(expansion_um) FROM samples") == [(0,)]
    shutil.copy("table.csv", "log.csv")
    replayed = table("replay", "log.csv", "--cell", "clamped.json")[-1]
    assert float(replayed[field]) == approx(float(last[field]), rel=1e-6)
    assert f"{measures.title()} residual" in replay_summary(capsys, "run")
    assert f"{measures.title()} RMS / {header.split()[-1]}" in report_text("run")


@pytest.mark.parametrize(
    ("limits", "cause"),
    [
        ({"max_force_n": 1230, "max_force_n_per_min": 200}, "N is past limits.max_force_n = 1230"),
        ({"max_force_n": 9000, "max_force_n_per_min": 2}, "the force rose by"),
    ],
)
def test_its_limits_trip_with_any_cell_file(limits, cause):
    control = {"enabled": True, "steps": [LONG_CHARGE]}
    channel = clamped(
        cell="umich-5ah", limits=PLAIN_LIMITS | limits, control=control, sim={"force_noise_n": 0.1}
    )
    run(status=1, cell1=channel)
    assert cause in messages("trip")[0]
    assert "so the force is not used" in messages("no_expansion_data")[0]


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"cell": str(CALIBRATED)}, "calibrated for thickness, and the gauge measures force"),
        ({"gauge": {"driver": "sim"}}, "calibrated for force, and the gauge measures thickness"),
        ({"gauge": {"driver": "sim", "offset_pa": 1}}, "and the gauge measures pressure"),
        ({"limits": {"max_expansion_um": 1}}, "needs a gauge that measures thickness"),
        ({"gauge": {"driver": "keyence", "port": "COM9", "measures": "force"}}, "driver is for thickness"),
        ({"observer": {"expansion_zero_um": 1}}, "whose preload is found by itself"),
    ],
)
def test_kinds_that_disagree_are_refused_by_name(capsys, tables, cause):
    assert cause in refusal(capsys, "run", written(Path("bench.toml"), config_text(cell1=clamped(**tables))))


def test_a_log_and_an_observer_refuse_the_other_kind_too(capsys):
    log = written(Path("log.csv"), "t/s,I/A,U/V,Force / N\n0,1,3.7,900\n")
    assert "calibrated for thickness" in refusal(capsys, "replay", log, "--cell", CALIBRATED)
    with pytest.raises(ValueError, match="the gauge measures force"):
        AdaptiveObserver(load_cell(CALIBRATED)).step(Sample(0, 1, 3.7, force_n=900))


@pytest.mark.parametrize(
    ("headers", "values", "measures", "reading"),
    [
        ("Ambient Pressure / Pa,Surface Pressure / kPa", "101325,250", "pressure", 250e3),
        ("applied_pressure_pa", "101325", "pressure", 101325),
        ("Applied Pressure / psi", "10", "pressure", 68947.573),
        ("Load cell (kgf)", "100", "force", 980.665),
        ("Force (kN),Thickness (mm)", "2,5", "thickness", 5000),
        ("Ambient Pressure / Pa", "101325", "thickness", None),
        ("Pressure (bar)", "1.01", "thickness", None),
    ],
)
def test_a_logs_column(headers, values, measures, reading):
    with Log(written(Path("log.csv"), f"t/s,I/A,U/V,{headers}\n0,1,3.7,{values}\n")) as log:
        assert (log.measures, next(iter(log)).expansion_um) == (measures, approx(reading))


def test_a_gauges_own_file_and_a_named_column():
    log = written(Path("log.csv"), "t/s,I/A,U/V,Kraft\n0,1,3.7,2\n")
    gauge = written(Path("gauge.csv"), "t/s,Applied Pressure / MPa\n0,0.4\n")
    with Log(log, gauge=GaugeFile(gauge, offset_s=0)) as joined:
        assert (joined.measures, next(iter(joined)).expansion_um) == ("pressure", 4e5)
    assert table("convert", log, "--column", "force=Kraft", "--unit", "force=kN")[0]["Force / N"] == "2000"


def test_a_run_of_format_3_opens_and_goes_on():
    shutil.copytree(ROOT / "tests" / "fixtures" / "run-v3", "run")
    before = table("export", "run")
    options = (
        "--out",
        "run",
        "--duration",
        "60",
        "--broker",
        f"mqtt://127.0.0.1:{free_port()}",
        "--no-dashboard",
    )
    assert main(["run", "run/bench.toml", *options]) == 0
    rows = table("export", "run")
    assert (rows[: len(before)], len(rows)) == (before, len(before) + 3)
    assert all(float(row["Force / N"]) > 1000 for row in rows)


@pytest.mark.slow
@pytest.mark.timeout(600)
@pytest.mark.parametrize("name", ["nmc811", "lco"])
def test_a_linear_force_gives_the_soc_that_the_thickness_does(simulated, name):
    difference, degraded_percent = benchmark.with_linear_force(simulated / "strangers" / name)
    assert (difference < 0.3, degraded_percent) == (True, 0)


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_a_fixture_that_stiffens():
    for name, capacity_percent, soc_points in benchmark.in_a_stiffening_fixture():
        assert max(abs(capacity_percent), soc_points) < 1, name
