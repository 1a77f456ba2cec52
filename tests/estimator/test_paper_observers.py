import math

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

from estimator import Ageing, ExpansionObserver, Gains, VoltageObserver
from estimator.observers.paper.backstepping import injection
from tests.support.runs import constant_current


@pytest.mark.parametrize("lam", [-20, -5, -40])
def test_the_gains_place_the_poles_where_theory_says(lam):
    roots = [
        brentq(lambda mu: math.tan(mu) + 2 * mu, (n + 0.501) * math.pi, (n + 1) * math.pi) for n in range(3)
    ]
    assert np.sort(injection(lam).poles)[:-4:-1] == approx([lam - mu**2 for mu in roots], rel=1e-3)


@pytest.mark.parametrize("kind", [ExpansionObserver, VoltageObserver])
@pytest.mark.parametrize("step_s", [0.5, 10, 120])
def test_a_wrong_start_is_forgotten_at_any_step(cell, kind, step_s):
    samples, truth = constant_current(cell, 0.1, 5, 2400, step_s)
    *_, estimate = map(kind(cell, soc=0.3, expansion_zero_um=0).step, samples)
    assert estimate.quality == "ok"
    assert estimate.neg_surface == approx(truth[-1].neg_surface, abs=0.003)
    assert estimate.pos_surface == approx(truth[-1].pos_surface, abs=0.003)


def test_only_expansion_sees_lost_lithium(cell):
    samples, truth = constant_current(cell, 0.1, 5, 2400, 10, ageing=Ageing(lli=0.08))
    with_gauge, without = (
        list(map(kind(cell, expansion_zero_um=0).step, samples))[-1]
        for kind in (ExpansionObserver, VoltageObserver)
    )
    assert with_gauge.neg_average == approx(truth[-1].neg_average, abs=0.003)
    assert without.neg_average > truth[-1].neg_average + 0.05


def test_with_no_soc_and_no_zero_it_starts_from_voltage_and_says_what_taring_costs(cell):
    samples, truth = constant_current(cell, 0.6, -5, 600, zero_um=137)
    observer = ExpansionObserver(cell)
    first, *_, last = map(observer.step, samples)
    assert (first.soc, last.soc) == approx((0.6, truth[-1].soc), abs=1e-3)
    assert (first.quality, first.expansion_model_um) == ("converging", None)
    assert observer.health.expansion_zero_um == approx(137, abs=0.1)
    (event,) = observer.take_events()
    assert event.code == "gauge_tared"
    assert "lithium lost" in event.message


def test_with_no_gain_the_error_stays(cell):
    samples, truth = constant_current(cell, 0.1, 5, 600)
    observer = ExpansionObserver(cell, soc=0.2, expansion_zero_um=0, gains=Gains(neg_feedback_per_s=0))
    *_, estimate = map(observer.step, samples)
    assert estimate.soc - truth[-1].soc == approx(0.1, abs=1e-6)


def test_a_wrong_zero_is_a_mismatch(cell):
    observer = ExpansionObserver(cell, expansion_zero_um=0)
    *_, estimate = map(observer.step, constant_current(cell, 0.1, 5, 1200, zero_um=500)[0])
    assert estimate.quality == "mismatch"
    assert [event.code for event in observer.take_events()] == ["mismatch"]


def test_unstable_gains_are_refused():
    with pytest.raises(ValueError, match="backstepping"):
        Gains(backstepping=1)
