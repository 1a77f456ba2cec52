import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from benchmarks.harness.data import reference_run
from benchmarks.model.open_loop import open_loop_errors
from estimator import Ageing, CellError, Model, load_cell

STEPS = st.lists(st.tuples(st.floats(-10, 10), st.floats(0.01, 120)), min_size=1, max_size=6)


def test_the_built_in_cell_has_its_published_capacities(cell):
    health = Model(cell, 0.5).health
    published = {
        "capacity_ah": 4.969,
        "neg_capacity_ah": 5.973,
        "pos_capacity_ah": 5.796,
        "lithium_ah": 5.172,
    }
    assert {name: health[name] for name in published} == approx(published, abs=1e-3)


def test_an_unknown_cell_names_the_known_ones():
    with pytest.raises(CellError, match="umich-5ah"):
        load_cell("umich")


def test_soc_spans_the_voltage_limits_and_a_full_charge_swells_by_111_um(cell):
    empty, full = (Model(cell, soc).step(0, 0) for soc in (0, 1))
    assert (empty.voltage_v, full.voltage_v) == approx((2.8, 4.2), abs=1e-6)
    assert full.expansion_um - empty.expansion_um == approx(111, abs=0.5)


@given(STEPS)
def test_lithium_is_conserved_and_follows_the_charge_at_any_steps(cell, steps):
    model = Model(cell, 0.5, ageing=Ageing(0.1, 0.05, 0.02))
    health, charge_ah = model.health, 0.0
    for current_a, step_s in steps:
        state = model.step(current_a, step_s)
        charge_ah += current_a * step_s / 3600
        lithium_ah = (
            state.neg_average * health["neg_capacity_ah"] + state.pos_average * health["pos_capacity_ah"]
        )
        assert lithium_ah == approx(health["lithium_ah"], abs=1e-9)
        assert state.soc == approx(0.5 + charge_ah / health["capacity_ah"], abs=1e-9)
        assert 2.8 < state.voltage_v < 4.5


@pytest.mark.parametrize("step_s", [0.01, 7.5, 120])
def test_the_result_does_not_depend_on_the_step(cell, step_s):
    def after_four_minutes(step_s):
        model = Model(cell, 0.3)
        return [model.step(10, step_s) for _ in range(round(240 / step_s))][-1]

    state, expected = after_four_minutes(step_s), after_four_minutes(1)
    assert state.voltage_v == approx(expected.voltage_v, abs=1e-4)
    assert state.expansion_um == approx(expected.expansion_um, abs=0.05)


def test_the_steady_surface_offset_is_that_of_a_sphere(cell):
    model, current_a = Model(cell, 0.1), 0.5
    state = model.step(current_a, 3 * 3600)
    diffusion_time_s = cell.pos.particle_radius_m**2 / cell.pos.diffusivity_m2_per_s.value
    expected = current_a / 3600 / model.health["pos_capacity_ah"] * diffusion_time_s / 15
    assert state.pos_average - state.pos_surface == approx(expected, rel=0.01)


def test_current_heats_the_cell_and_rest_returns_it_to_equilibrium(cell):
    model = Model(cell, 0.2)
    assert model.step(10, 600).temperature_c > 26
    rested = model.step(0, 6 * 3600)
    expected = Model(cell, rested.soc).step(0, 0)
    assert (rested.temperature_c, rested.voltage_v) == approx((25, expected.voltage_v), abs=1e-4)


def test_cold_slows_the_cell_and_shrinks_it(cell):
    cold, warm = (Model(cell, 0.5, ambient_c=ambient_c) for ambient_c in (5, 25))
    assert warm.step(0, 0).expansion_um - cold.step(0, 0).expansion_um == approx(20 * 1.48)
    assert cold.step(5, 60).anode_potential_v < warm.step(5, 60).anode_potential_v - 0.03


def test_extra_resistance_adds_its_ohmic_drop(cell):
    new, aged = (Model(cell, 0.5, ageing=Ageing(extra_resistance_ohm=ohm)).step(5, 0) for ohm in (0, 0.004))
    assert aged.voltage_v - new.voltage_v == approx(0.02)


@pytest.mark.parametrize(("current_a", "duration_s"), [(math.nan, 1), (1, -1), (1, math.inf)])
def test_an_impossible_step_is_refused(cell, current_a, duration_s):
    with pytest.raises(ValueError, match="cannot step"):
        Model(cell, 0.5).step(current_a, duration_s)


@pytest.mark.parametrize("run", ["fresh", "aged_drive", "cold_fast"])
def test_open_loop_follows_the_full_order_reference(simulated, run):
    errors = open_loop_errors(reference_run(run, simulated))
    assert errors["voltage_mv"] < 3
    assert errors["expansion_um"] < 1.5
    assert errors["worst_state_points"] < 0.1
