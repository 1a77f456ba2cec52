"""A channel learns the heat capacity and the cooling of its own fixture."""

from dataclasses import astuple, replace

import numpy as np
import pytest
from pytest import approx

from estimator import AdaptiveObserver, Model, Sample
from estimator.calibration.starting.starts import _scaled

CYCLE_A = [10] * 130 + [0] * 120 + [-10] * 130 + [0] * 120


def learnt(cell, fixture, k_per_h=0):
    model, observer = Model(fixture, 0.1), AdaptiveObserver(cell, checks_probe=True)
    for row, current_a in enumerate(CYCLE_A * 3):
        model._state["heat"]["ambient_k"] += k_per_h / 360
        observer.step(Sample(10 * row, *astuple(model.step(current_a, 10))[:4]))
    events = observer.take_events()
    assert "thermocouple_doubted" not in [event.code for event in events]
    words = [event.message.split() for event in events if event.code == "cooling_learnt"]
    return [(float(text[text.index("J/K") - 1]), float(text[text.index("W/K") - 1])) for text in words]


@pytest.mark.parametrize(("heavier", "cooler"), [(2, 3), (1, 0.4)])
def test_another_fixture_is_learnt(cell, heavier, cooler):
    truth = heavier * cell.heat_capacity_j_per_k, cooler * cell.cooling_w_per_k
    fixture = replace(cell, heat_capacity_j_per_k=truth[0], cooling_w_per_k=truth[1])
    assert learnt(cell, fixture)[-1] == approx(truth, rel=0.2)


@pytest.mark.parametrize(
    ("size", "j_per_k", "w_per_k"), [(0.0008, 2.5, 0.02), (1, 1000, 1.5), (1, 16, 1.3), (1, 16, 0.04)]
)
@pytest.mark.parametrize("gauge", [True, False])
def test_a_good_thermocouple_is_believed_at_3c_in_any_fixture(cell, size, j_per_k, w_per_k, gauge):
    cell, noise = _scaled(cell, size), np.random.default_rng(0)
    model = Model(replace(cell, heat_capacity_j_per_k=j_per_k, cooling_w_per_k=w_per_k), 0.15, ambient_c=40)
    observer = AdaptiveObserver(cell, checks_probe=True)
    for row, c_rate in enumerate([0] * 30 + ([3] * 70 + [-3] * 70) * 2):
        true = model.step(c_rate * cell.nominal_capacity_ah, 10)
        readings = noise.normal(true.temperature_c, 0.05), true.expansion_um if gauge else None
        estimate = observer.step(Sample(10 * row, true.current_a, true.voltage_v, *readings))
        assert (observer.doubted_probe_c, observer.feared_c) == (None, None)
    assert estimate.quality == "ok"


@pytest.mark.parametrize("k_per_h", [0, 3])
def test_the_files_own_fixture_teaches_nothing_even_in_a_chamber_that_drifts(cell, k_per_h):
    assert learnt(cell, cell, k_per_h) == []
