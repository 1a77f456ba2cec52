import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from benchmarks.harness.closed_loop import transcript_of
from estimator import load_cell
from estimator.calibration.writing import document_of
from estimator.cells.document import read_document
from hil.config.bench import ChannelSettings
from sim_backends import SimSettings, SimulatedCell, SimulationError
from tests.sim_backends.test_cell import readings
from tests.support.cells import EXTRA, NEG, branches, changed, saved
from tests.support.commands import ROOT, refusal, written
from tests.support.control import SIMULATED, config_text, controlled

PYBAMM = {"model": "pybamm"}
EXACT = dict.fromkeys(("current_noise_a", "voltage_noise_v", "temperature_noise_k", "expansion_noise_um"), 0)


def config(tmp_path, sim=None, **table):
    text = config_text(cell1=SIMULATED | table | {"sim": PYBAMM | (sim or {})})
    return written(tmp_path / "bench.toml", text)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["umich-5ah", "graphite-lfp"])
def test_an_ageing_cell_follows_its_own_protocol_close_to_the_reduced_model(name):
    steps = ["Charge at 1C for 10 minutes", "Rest for 2 minutes", "Discharge at 10 W for 2 minutes"]
    ageing = {"lli": 0.1, "lam_neg": 0.1, "extra_resistance_ohm": 0.01, "neg_kinetics": 0.5}
    ageing |= {"lli_per_cycle": 0.05, "lam_pos_per_cycle": 0.05, "swelling_um_per_cycle": 50}
    settings = EXACT | ageing | {"soc": 0.4, "ambient_c": 15, "protocol": {"steps": steps}}
    (ours, our_truth), (rows, truth) = (
        readings(load_cell(name), np.arange(0, 830, 6.5), model=model, **settings)
        for model in ("reduced", "pybamm")
    )
    assert np.all(np.abs(rows - ours).max(axis=0) < [0.02, 0.008, 0.05, 0.5])
    assert truth == approx(our_truth, rel=0.005, abs=0.005)
    assert truth["soc"] == approx(our_truth["soc"], abs=2e-4)
    assert truth["anode_potential_v"] != approx(our_truth["anode_potential_v"], abs=1e-5)


@pytest.mark.slow
async def test_under_control_it_holds_a_current_a_voltage_and_a_power():
    steps = "Charge at 1C until 4 V", "Hold at 4 V until 3 A", "Discharge at 10 W for 1 minute"
    sim = PYBAMM | EXACT | {"soc": 0.7, "faults": ["thermocouple:frozen:300"]}
    run = await transcript_of(ChannelSettings.model_validate(SIMULATED | controlled(*steps) | {"sim": sim}))
    assert "protocol_ended" in run.codes
    samples = [report.measurement.sample for report in run.reports]
    held_a = [sample.current_a for sample in samples if sample.voltage_v == 4]
    assert (held_a[0], held_a[-1]) == approx((5, 3), abs=0.1)
    assert np.all(np.diff(held_a) < 0)
    assert max(sample.voltage_v for sample in samples) == 4
    assert samples[-3].current_a * samples[-3].voltage_v == approx(-10, abs=0.02)
    assert samples[-1].temperature_c == samples[-20].temperature_c
    last = run.reports[-1]
    assert last.estimate.anode_potential_v == approx(last.measurement.truth["anode_potential_v"], abs=0.01)


@pytest.mark.slow
def test_a_calibrated_file_keeps_its_fixture_and_its_hysteresis(tmp_path):
    fixture = {"Creep fraction": 0.3, "Negative electrode volume change hysteresis": 0.005}
    cell = changed(tmp_path, {NEG: branches(NEG, 0.02), EXTRA: fixture | {"Thermocouple lag [s]": 300}})
    cell = replace(cell, contact_ohm=replace(cell.contact_ohm, value=0.01, activation_j_per_mol=3e4))
    path = written(
        tmp_path / "own.json", json.dumps(document_of(cell, read_document("umich-5ah"), (0.01, 4.97)))
    )
    now_s = 0
    cells = [
        SimulatedCell(
            load_cell(path), SimSettings(model=model, ambient_c=10, **EXACT), lambda: now_s, str(path)
        )
        for model in ("reduced", "pybamm")
    ]
    now_s = 900
    ours, theirs = np.array([[each.voltage_v(), each.temperature_c(), each.expansion_um()] for each in cells])
    assert np.all(np.abs(theirs - ours) < [0.005, 0.05, 0.3])
    start = json.loads(path.read_text())["State"]["Initial conditions"]
    assert [start[f"Initial hysteresis state: {side} electrode"] for side in ("Negative", "Positive")] == [
        0,
        0,
    ]


@pytest.mark.slow
def test_it_goes_on_from_an_earlier_start(cell):
    now_s, settings = 0, SimSettings(model="pybamm", lli_per_cycle=0.05)
    before = SimulatedCell(cell, settings, lambda: now_s)
    now_s = 600
    truth, after = before.truth(), SimulatedCell(cell, settings, lambda: 0)
    after.go_on_from(json.loads(json.dumps(before.progress())))
    assert after.truth()["soc"] == approx(truth["soc"], abs=1e-6)
    assert after.truth()["lli"] == approx(truth["lli"], abs=6e-4)
    assert after.current_a() == approx(5, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("table", [{}, controlled("Charge at 1C for 1 hour")])
def test_a_failed_solver_ends_the_channel_and_says_why(tmp_path, monkeypatch, capsys, table):
    from sim_backends.full_order.equations import Equations
    from swellbench.cli import main

    def solve(self, state, inputs, duration_s):
        if self.shown(state, inputs)["neg_average"] > 0.26:
            raise SimulationError("no convergence")
        return works(self, state, inputs, duration_s)

    works = Equations.solve
    monkeypatch.setattr(Equations, "solve", solve)
    assert main(["run", str(config(tmp_path, **table)), "--speed", "max", "--no-dashboard"]) == 1
    errors = capsys.readouterr().err
    assert "cell1: PyBaMM's solver failed at 3.7" in errors
    assert "Traceback" not in errors


@pytest.mark.slow
def test_what_it_cannot_honour_is_refused_by_name(tmp_path, capsys):
    assert "plating = false" in refusal(capsys, "run", config(tmp_path, {"plating": True}))
    plates = saved(tmp_path, {EXTRA: {"Plating resistance [Ohm]": 0.01}})
    assert "channels.cell1.sim" in refusal(capsys, "run", config(tmp_path, cell=str(plates)))


def test_without_pybamm_it_says_what_to_install(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "sim_backends.full_order.equations", None)
    assert "pip install 'swellbench[pybamm]'" in refusal(capsys, "run", config(tmp_path))


@pytest.mark.slow
def test_pybamm_is_imported_only_when_asked_for_and_with_its_telemetry_off(monkeypatch):
    monkeypatch.setenv("PYBAMM_DISABLE_TELEMETRY", "false")
    script = """
import sys, hil.service.assembly
assert "pybamm" not in sys.modules
from sim_backends.full_order.equations import pybamm
assert pybamm.config.check_env_opt_out()
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT).returncode == 0
