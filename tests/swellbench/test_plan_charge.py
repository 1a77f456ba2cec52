"""A planned charge keeps its limits when it is played into the model, and says why it is no quicker."""

import shutil
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import swellbench
from benchmarks.gauge.plating import Case
from drivers.schedules.steps import parse_step
from estimator import Ageing, Model
from estimator.cells.errors import FittedRange
from swellbench.cli import main
from tests.support.commands import ROOT, refusal

COLD = {"ambient_c": 0, "from_soc": 0.1, "to_soc": 0.8, "max_current_a": 15, "steps": 3}
COMMAND = ["plan-charge", "--ambient=0", "--from-soc=0.1", "--to-soc=0.8", "--max-current=15", "--steps=2"]


def planned(cell, table=None, **changes):
    return swellbench.plan_charge(cell, table, **COLD | changes)


def played(cell, plan, ambient_c=0, ageing=None):
    model = Model(cell, 0.1, ambient_c=ambient_c, ageing=ageing)
    steps = zip(plan["current_a"], plan["duration_s"], strict=True)
    return pd.DataFrame([model.step(amps, seconds / 50) for amps, seconds in steps for _ in range(50)])


def test_a_plan_keeps_the_margin_with_its_uncertainty_and_beats_one_current(cell):
    plan = planned(cell)
    true = played(cell, plan)
    assert list(plan["limited_by"]) == 3 * ["anode"]
    assert min(plan["lowest_anode_v"] - 1.28 * plan["lowest_anode_v_sd"]) == approx(0.02, abs=0.002)
    assert true["anode_potential_v"].min() == approx(plan["lowest_anode_v"].min(), abs=0.001)
    assert list(true["soc"][49::50]) == approx(list(plan["end_soc"]), abs=0.001)
    assert list(true["voltage_v"][49::50]) == approx(list(plan["end_voltage_v"]), abs=0.002)
    assert plan["duration_s"].sum() < 0.9 * planned(cell, steps=1)["duration_s"].sum()


@pytest.mark.parametrize(
    ("limit", "keyword", "column", "most"),
    [
        ("current", "max_current_a", "current_a", 2),
        ("voltage", "max_voltage_v", "voltage_v", 4.0),
        ("temperature", "max_temperature_c", "temperature_c", 31),
    ],
)
def test_each_other_limit_is_reached_and_named_but_not_passed(cell, limit, keyword, column, most):
    plan = planned(cell, ambient_c=30, steps=2, **{keyword: most})
    assert limit in set(plan["limited_by"])
    assert 0.995 * most < played(cell, plan, 30)[column].max() < 1.001 * most


def test_it_warns_outside_the_calibrated_range_and_names_the_test_that_would_help(cell):
    fitted = replace(cell, fitted_range=FittedRange(297, 301, 20, 0))
    with pytest.warns(swellbench.DataWarning, match="fitted from 24 to 28 °C"):
        plan = planned(fitted, steps=1)
    test, won_min = next(iter(plan.attrs["tests_min"].items()))
    assert test.startswith("a calibration log at 0 °C")
    lost_min = (plan["duration_s"].sum() - planned(cell, steps=1)["duration_s"].sum()) / 60
    assert won_min == approx(lost_min, rel=0.05)
    assert won_min < plan.attrs["uncertainty_cost_min"]


def test_a_file_that_knows_its_anode_poorly_asks_for_a_ladder(cell):
    unsure = replace(cell, known_errors=replace(cell.known_errors, anode_v=0.008, anode_overpotential=0.35))
    assert planned(unsure, steps=1).attrs["summary"]["To win it back"].count("min by a ladder at 0 °C") == 1


@pytest.mark.slow
def test_an_aged_cell_gets_a_plan_from_its_log_that_is_safe_where_the_new_cell_s_is_not(cell):
    ageing = Ageing(lli=0.05, lam_neg=0.2, neg_kinetics=0.6)
    model = Model(cell, 0.1, ambient_c=10, ageing=ageing)
    currents_a = np.tile(np.repeat([3, 0, -3, 0], [420, 60, 420, 60]), 2)
    states = pd.DataFrame([model.step(current_a, 10) for current_a in currents_a])
    log = states[["current_a", "voltage_v", "temperature_c", "expansion_um"]].assign(time_s=10 * states.index)
    now, new = (played(cell, planned(cell, table), ageing=ageing) for table in (log, None))
    assert new["anode_potential_v"].min() < 0.02 < now["anode_potential_v"].min() < 0.045
    assert now["soc"].iloc[-1] == approx(0.8, abs=0.01)


@pytest.mark.slow
def test_the_command_prints_a_table_and_a_protocol_and_draws_them(capsys):
    assert main([*COMMAND, "--cell=umich-5ah", "--out=plan.csv", "--plot=plan.svg"]) == 0
    printed, table = capsys.readouterr().out, pd.read_csv("plan.csv")
    texts = tomllib.loads(printed[printed.index("steps = [") :])["steps"]
    for text, row in zip(texts, table.itertuples(), strict=True):
        step = parse_step(text, Path())
        assert (step.level.value, step.until_v) == (row.current_a, 4.2)
        assert step.until_ah == approx(row.current_a * row.duration_s / 3600, rel=1e-3)
        assert f" {row.duration_s:.0f} " in printed
    assert "safe constant current" in Path("plan.svg").read_text("utf-8")


def test_a_run_brings_its_own_cell_and_takes_a_channel_and_a_test(capsys):
    run = shutil.copytree(ROOT / "tests/fixtures/run-v3", "run")
    assert main([*COMMAND, run, "--steps=1", "--channel=cell1", "--test=1"]) == 0
    assert "as at the end of run" in capsys.readouterr().out
    assert "test" in refusal(capsys, *COMMAND, run, "--test=9")


def test_the_gap_that_is_given_reaches_the_observer_of_a_run(capsys):
    run, plans = shutil.copytree(ROOT / "tests/fixtures/run-v3", "run"), []
    for options in ((), ("--gap=0.001",)):
        assert main([*COMMAND, run, "--steps=1", "--channel=cell1", *options]) in (0, 2)
        plans.append(capsys.readouterr())
    assert plans[0] != plans[1]


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("--to-soc=1", "the voltage may pass 4.2 V past SOC 0.9"),
        ("--anode-margin=0.3", "the anode may fall below 300 mV from the start"),
        ("--anode-margin=20", "--anode-margin must lie between"),
        ("--to-soc=80", "--to-soc must lie between 0 and 1"),
        ("--to-soc=0.1", "must be above --from-soc"),
        ("--max-current=0", "--max-current must be a positive"),
        ("--steps=0", "--steps must be a whole number"),
        ("--ambient=50", "below --max-temperature"),
        ("--channel=cell1", "no log or run"),
        ("--plot=plan.txt", "must end in"),
    ],
)
def test_what_is_impossible_is_refused(capsys, option, words):
    assert words in refusal(capsys, *COMMAND, "--cell=umich-5ah", option)


def test_python_s_refusals_name_its_keywords(cell):
    with pytest.raises(swellbench.InputError, match="to_soc must be above from_soc"):
        planned(cell, from_soc=0.9)
    with pytest.raises(swellbench.InputError, match="give cell"):
        planned(None)


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_a_calibrated_stranger_s_plan_is_safe_and_no_slower_than_the_best_constant_current(simulated):
    case = Case(simulated / "plating" / "lco")
    cell, (rows, truth, _, starts) = case.calibrated(ladder=True), case.run("ladder")
    # The data's own truth: these currents plated, and the safe one is not far below.
    for start in starts[-2:]:
        onset = start + np.argmax(truth["anode_potential_v"][start:] < 0)
        span = {"from_soc": float(truth["soc"][start]), "to_soc": float(truth["soc"][onset])}
        plan = planned(cell, ambient_c=10, steps=1, anode_margin_v=0, **span)
        assert 0.6 * rows[onset, 1] < plan["current_a"][0] < rows[onset, 1]
    from benchmarks.charging.charge_plan import Player, scored  # PyBaMM is slow to import

    score = scored(Player("lco"), cell)
    assert score.lowest_anode_mv > -3
    assert score.minutes <= score.best_constant_min
    assert score.end_soc == approx(0.8, abs=0.02)
