"""The model is written once, and its derivatives are those of its values."""

import json
import os
import subprocess
import sys
from collections import defaultdict
from dataclasses import astuple

import numpy as np
import pytest
from pytest import approx

from estimator import AdaptiveObserver, ExpansionObserver, Health, Model, Sample, load_cell
from estimator.calibration.fitting import parameters
from estimator.calibration.fitting.curves import entropic_shapes
from estimator.calibration.fitting.simulation import EXPANSION, simulate
from estimator.calibration.fitting.trial import Unknowns
from estimator.calibration.runs import Points, Run
from estimator.calibration.starting.materials import built_in
from estimator.calibration.starting.starts import sized, usual_start
from estimator.compiled import new_record
from estimator.model import effects, swelling
from estimator.model import terms as t
from estimator.model.balance import NEG_AH, held_at, pass_charge
from estimator.observers.adaptive import unknowns as u
from estimator.observers.adaptive.readings import EVALUATED, draw_lines
from estimator.observers.adaptive.scales import scales_of
from estimator.observers.adaptive.smoothing.knots import KNOT
from estimator.observers.adaptive.smoothing.priors import priors
from tests.support.cells import EXTRA, NEG, POS, changed
from tests.support.commands import ROOT


def smooth_electrode(potential_v):
    return {
        "OCP (lithiation) [V]": f"{potential_v} - 0.02 * (1.2 - x)",
        "OCP (delithiation) [V]": f"{potential_v} + 0.02 * (1.2 - x)",
        "Entropic change coefficient [V.K-1]": "3e-4 * (x - 0.3)",
        "Diffusivity [m2.s-1]": "2e-15 * (1 + x)",
    }


EVERY_EFFECT = {
    NEG: smooth_electrode("0.07 + 0.7 * exp(-6 * x)"),
    POS: smooth_electrode("4.35 - 0.5 * x - 0.6 * x ** 3"),
    EXTRA: {
        "Negative electrode volume change": "0.05 * x + 0.07 * x ** 2",
        "Negative electrode volume change hysteresis": "0.01 * x",
        "Negative electrode volume change smearing": "0.01 * x ** 2",
        "Negative electrode smearing [V]": "0.02 * x ** 2",
        "Negative electrode film resistance [Ohm.m2]": 0.02,
        "Contact resistance [Ohm]": 0.004,
        "Contact resistance activation energy [J.mol-1]": 9000,
        "Creep fraction": 0.1,
        "Lag limit [V]": 0.01,
        "Voltage residual [V]": 0.002,
        "Lowest fitted temperature [K]": 295,
    },
}


@pytest.fixture(params=[(0.3, 8), (0.8, -6)], ids=["charge", "discharge"])
def loaded(request, tmp_path):
    """A cell with every effect, and its constants, state and variables under a load in the cold."""
    cell, (soc, current_a) = changed(tmp_path, EVERY_EFFECT), request.param
    constants, held = effects.constants_of(cell), held_at(cell, soc)
    state = effects.resting_state(constants, 10)
    for _ in range(10):
        pass_charge(held, effects.advance(constants, state, held, 30, current_a, current_a, 283.15))
    return cell, constants, state, held


def central_difference(function, point, index, by):
    nudge = by * (np.arange(len(point)) == index)
    return (function(point + nudge) - function(point - nudge)) / (2 * by)


def test_the_slope_by_every_variable_is_that_of_the_value(loaded):
    _, constants, state, held = loaded
    held, rows = held + 0.01, [*range(t.PLACES), t.VOLTAGE_V, t.EXPANSION_UM, t.ANODE_V]

    def shown_at(held):
        shown = new_record(t.SHOWN)
        shown.has_slopes = True
        effects.show(constants, state, held, shown)
        return shown

    for variable, name in enumerate(t.VARIABLES):
        expected = central_difference(lambda held: shown_at(held).terms[rows], held, variable, 3e-3)
        assert shown_at(held).slopes[rows, variable] == approx(expected, rel=0.01, abs=1e-9), name
        assert expected.any(), name


def test_the_slope_by_every_unknown_of_the_observer_is_that_of_the_value(loaded):
    cell, constants, state, held = loaded
    scales, knot = scales_of(cell, None), new_record(KNOT)
    scales.voltage_misfit, scales.expansion_misfit, knot.state = 3, 3, state
    point = priors(cell, scales, None, Health())[0].belief.means.copy()
    point[u.NEG_LITHIUM], point[u.NEG_KINETICS] = held[NEG_AH], 0.2

    def lines_at(point):
        lines = np.zeros(2, u.READING)
        draw_lines(constants, scales, knot, point, new_record(EVALUATED), *lines)
        return lines

    for unknown, row in enumerate(u.TABLE):
        expected = central_difference(lambda point: lines_at(point)["value"], point, unknown, 3e-3)
        assert lines_at(point)["slopes"][:, unknown] == approx(expected, rel=0.01, abs=1e-9), row.name


def points_of(samples, count):
    rows = np.array([(s.time_s, s.current_a, s.voltage_v, s.temperature_c, s.expansion_um) for s in samples])
    return Points([Run("", *rows.T, *np.full((2, len(rows)), np.nan))], 25, count)


def cycled(currents_a, step_s):
    model = Model(load_cell(), 0.1, ambient_c=15)
    states = [model.step(current_a, step_s) for current_a in currents_a]
    return [Sample(step_s * row, *astuple(state)[:4]) for row, state in enumerate(states)]


def test_the_slope_by_every_weight_of_a_calibration_is_that_of_the_value():
    points = points_of(cycled([5] * 80 + [0] * 20 + [-5] * 70, 30), 1000)
    start = sized(usual_start(built_in("negative")[0], built_in("positive")[0], points), points)
    unknowns = Unknowns(*start, points, parameters.RATES, entropic_shapes())
    vector = unknowns.vector({"gain": np.array([0.03])})
    slopes = unknowns.slopes(vector, unknowns.try_out(vector))
    for name in unknowns.curves.sizes:
        for index in range(unknowns.count)[unknowns.places[name]]:
            expected = central_difference(lambda at: unknowns.try_out(at).readings, vector, index, 1e-3)
            assert slopes[..., index] == approx(expected, abs=1e-3 * np.abs(expected).max() + 1e-9), name


def thicknesses_um(samples):
    """By the simulator, calibration, the paper's observer, and `adaptive` less the zero that it finds."""
    cell, adaptive = load_cell(), AdaptiveObserver(load_cell(), soc=0.1)
    adaptive.step(samples[0])
    trace = simulate(cell, points_of(samples, 2), np.ones(1), np.zeros(1), 0.0)
    return [
        Model(cell, 0.5).step(0, 0).expansion_um,
        trace.readings[EXPANSION, 0],
        ExpansionObserver(cell, soc=0.1, expansion_zero_um=0).step(samples[0]).expansion_model_um,
        samples[0].expansion_um - adaptive.health.expansion_zero_um,
    ]


def moves_by_a_new_term():
    samples, plain = cycled([5] * 3, 30), swelling.show

    def with_a_term(cell, state, held, shown):
        plain(cell, state, held, shown)
        shown.terms[t.SWELLING_UM] += 50

    before, swelling.show = thicknesses_um(samples), with_a_term
    return np.subtract(thicknesses_um(samples), before).tolist()


def test_a_term_added_to_one_effect_moves_the_simulator_the_observers_and_calibration_alike():
    code = f"import {__name__} as test; print(test.moves_by_a_new_term())"
    # Compiled code would not see the change.
    printed = subprocess.check_output(
        [sys.executable, "-c", code], cwd=ROOT, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}
    )
    assert json.loads(printed) == approx([50] * 4, abs=0.1)


def test_a_fit_keeps_nothing_of_the_electrodes_that_an_earlier_one_tried():
    points = points_of(cycled([5] * 80, 30), 100)
    starts = [usual_start(neg, built_in("positive")[0], points) for neg in built_in("negative")]
    first, second = (parameters.adjusted(start, defaultdict(float)).neg.potential_v for start in starts)
    assert np.abs(first - second).max() > 0.05
