"""The effects that real cells have, and the paper's model lacks. Each is off unless the file has it."""

import math

import numpy as np
import pytest
from pytest import approx

from benchmarks.harness.data import column
from estimator import AdaptiveObserver, Ageing, Model, Sample
from tests.support.cells import EXTRA, NEG, POS, branches, changed

DAY_S = 86400


def rested_at_half(cell, soc):
    model = Model(cell, soc)
    model.step((0.5 - soc) * model.health["capacity_ah"], 3600)
    return model.step(0, DAY_S)


@pytest.mark.parametrize("side", [NEG, POS])
@pytest.mark.parametrize(("soc", "sign"), [(0.05, 1), (0.95, -1)])
def test_the_resting_voltage_remembers_the_last_direction(cell, tmp_path, side, soc, sign):
    state = rested_at_half(changed(tmp_path, {side: branches(side, 0.015)}), soc)
    plain = rested_at_half(cell, soc)
    assert state.voltage_v - plain.voltage_v == approx(sign * 0.015, abs=2e-4)
    assert state.anode_potential_v - plain.anode_potential_v == approx(
        -sign * 0.015 * (side == NEG), abs=2e-4
    )


def test_the_branch_is_left_at_the_files_decay_constant(cell, tmp_path):
    slow = changed(tmp_path, {NEG: branches(NEG, 0.015) | {"OCP hysteresis decay constant": 4}})
    state, plain = rested_at_half(slow, 0.3), rested_at_half(cell, 0.3)
    moved = state.neg_average - Model(cell, 0.3).step(0, 0).neg_average
    assert state.voltage_v - plain.voltage_v == approx(0.015 * -math.expm1(-4 / 2 * moved), rel=0.01)


def test_the_thickness_has_a_loop_of_its_own(cell, tmp_path):
    looped = changed(tmp_path, {EXTRA: {"Negative electrode volume change hysteresis": 0.004}})
    charged, discharged = (rested_at_half(looped, soc) for soc in (0.05, 0.95))
    plain = rested_at_half(cell, 0.05)
    assert discharged.expansion_um - charged.expansion_um > 5
    assert (discharged.expansion_um + charged.expansion_um) / 2 == approx(plain.expansion_um, abs=0.05)
    assert discharged.voltage_v == approx(charged.voltage_v, abs=1e-5)


def test_creep_holds_back_a_part_of_the_swelling_and_then_lets_it_go(cell, tmp_path):
    def thickness_um(cell):
        model = Model(cell, 0.6)
        return np.array([model.step(*step).expansion_um for step in ((0, 0), (5, 900), (0, 4e4), (0, 1e6))])

    plain = thickness_um(cell)
    held_um = plain - thickness_um(changed(tmp_path, {EXTRA: {"Creep fraction": 0.2, "Creep time [s]": 4e4}}))
    expected_um = 0.2 * (plain[-1] - plain[0]) * np.array([0, 1, 1 / math.e, 0])
    assert held_um == approx(expected_um, rel=0.03, abs=1e-3)


@pytest.mark.parametrize(("soc", "factor"), [(0.1, 1), (0.7, 4)])
def test_the_surface_leads_by_what_the_local_diffusivity_gives(cell, tmp_path, soc, factor):
    def lead(cell):
        state = Model(cell, soc).step(0.2, 3 * 3600)
        return state.neg_surface - state.neg_average

    usual = cell.neg.diffusivity_m2_per_s.value
    table = {"x": [0, 0.4, 0.45, 1], "y": [usual, usual, 4 * usual, 4 * usual]}
    assert lead(changed(tmp_path, {NEG: {"Diffusivity [m2.s-1]": table}})) == approx(
        lead(cell) / factor, rel=0.02
    )


def test_entropic_change_moves_the_resting_voltage_with_temperature(cell, tmp_path):
    entropic = changed(tmp_path, {POS: {"Entropic change coefficient [V.K-1]": -2e-4}})
    ours, plain = (Model(each, 0.5, ambient_c=5).step(0, 0).voltage_v for each in (entropic, cell))
    assert ours - plain == approx(20 * 2e-4, rel=0.01)


def test_slow_kinetics_lower_the_anode_and_a_series_resistance_does_not(cell):
    new, slow, resistive = (
        Model(cell, 0.5, ageing=ageing).step(5, 0)
        for ageing in (Ageing(), Ageing(neg_kinetics=0.5), Ageing(extra_resistance_ohm=0.004))
    )
    assert new.anode_potential_v - slow.anode_potential_v == approx(slow.voltage_v - new.voltage_v)
    assert new.anode_potential_v - slow.anode_potential_v > 0.01
    assert resistive.anode_potential_v == new.anode_potential_v


def test_a_cold_start_does_not_know_its_branch(cell, tmp_path):
    looped = changed(tmp_path, {POS: branches(POS, 0.03) | {"OCP hysteresis decay constant": 10}})
    plant, observer = Model(looped, 0.05), AdaptiveObserver(looped)
    plant.step(2.5, 3600)
    plant.step(0, DAY_S)
    truth = [plant.step(a, 20) for a in [0] * 20 + [-2.5] * 170 + [2.5] * 300]
    estimates = [
        observer.step(Sample(20 * row, s.current_a, s.voltage_v, s.temperature_c, s.expansion_um))
        for row, s in enumerate(truth)
    ]
    errors = np.abs(column(estimates, "soc") - column(truth, "soc"))
    assert np.mean(errors < 2 * column(estimates, "soc_sd")) > 0.95
    assert (errors[-1] < 0.005, observer.take_events()) == (True, [])
