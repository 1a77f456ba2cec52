"""A channel learns the heat capacity and the cooling of its own fixture."""

from dataclasses import astuple, replace

import pytest
from pytest import approx

from estimator import AdaptiveObserver, Model, Sample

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


@pytest.mark.parametrize("k_per_h", [0, 3])
def test_the_files_own_fixture_teaches_nothing_even_in_a_chamber_that_drifts(cell, k_per_h):
    assert learnt(cell, cell, k_per_h) == []
