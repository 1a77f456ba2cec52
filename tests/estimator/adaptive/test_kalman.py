import numpy as np
import pytest
from pytest import approx

from estimator.model.compiled import new_record
from estimator.observers.adaptive import unknowns as u
from estimator.observers.adaptive.smoothing.downdate import downdate
from estimator.observers.adaptive.smoothing.kalman import FORECAST, correct, expect, predict, settle
from estimator.observers.adaptive.smoothing.knots import KNOT, READING


def random_belief(random):
    belief, factor = new_record(u.BELIEF), random.normal(size=(u.COUNT, u.COUNT))
    belief.means, belief.covariance = random.normal(size=u.COUNT), factor @ factor.T
    return belief


def test_the_vector_instructions_do_what_numpy_does():
    random = np.random.default_rng(0)
    belief = random_belief(random)
    belief.decay, belief.first_gains, belief.second_gains = vectors = random.normal(size=(3, u.COUNT))
    expected, means = belief.covariance.copy(), belief.means.copy()
    downdate(expected, *vectors)
    settle(belief)
    assert np.array_equal(belief.covariance, expected)
    assert np.array_equal(belief.means, means)


@pytest.mark.parametrize(
    "sensors", [(), ("first_gains",), ("second_gains",), ("first_gains", "second_gains")]
)
def test_a_step_is_the_textbooks(sensors):
    random, knot, point = np.random.default_rng(1), new_record(KNOT), np.zeros(u.COUNT)
    belief = random_belief(random)
    knot.decay, knot.variance = random.uniform(size=(2, u.COUNT))
    knot.stretch.bias_ah, knot.stretch.duration_s = 0.3, 1800
    step = np.eye(u.COUNT)
    step[u.NEG_LITHIUM, u.BIAS], step[u.ZERO, u.DRIFT] = -0.3, 0.5
    step = np.diag(knot.decay) @ step
    means, covariance = step @ belief.means, step @ belief.covariance @ step.T + np.diag(knot.variance)
    predict(belief, knot)
    for gains in sensors:
        forecast, reading, slopes = new_record(FORECAST), new_record(READING), random.normal(size=u.COUNT)
        forecast.line.slopes, reading.value, reading.variance = slopes, 2.0, 0.1
        expect(belief, point, forecast)
        correct(belief, forecast, reading, belief[gains])
        gain = covariance @ slopes / (slopes @ covariance @ slopes + 0.1)
        means, covariance = (
            means + gain * (2 - slopes @ means),
            covariance - np.outer(gain, slopes @ covariance),
        )
    settle(belief)
    assert belief.means == approx(means)
    assert belief.covariance == approx(covariance, abs=1e-10)
    assert np.array_equal(belief.covariance, belief.covariance.T)
