"""The filter and the smoother against the textbook, on a process that is no battery."""

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import block_diag

from estimator.compiled import layout
from estimator.filtering import kalman
from estimator.filtering.smoother import smooth

COUNT, KNOTS = 5, 4


def random_history(random):
    belief, factor = np.zeros(1, kalman.belief_layout(COUNT)), random.normal(size=(COUNT, COUNT))
    belief["means"], belief["covariance"] = random.normal(size=COUNT), factor @ factor.T
    knots = np.zeros(KNOTS, layout(step=kalman.step_layout(COUNT, 1)))
    for field in ("decay", "shift", "noise"):
        knots["step"][field] = random.uniform(0.2, 1, (KNOTS, COUNT))
    knots["step"]["couplings"] = 0, 3, -0.3
    readings = np.zeros((KNOTS, 2), kalman.reading_layout(COUNT))
    for field in ("measured", "intercept", "slopes"):
        readings[field] = random.normal(size=readings[field].shape)
    readings["noise"] = 0.1
    return belief, knots, readings


def matrix_of(step):
    coupling = np.eye(COUNT)
    coupling[0, 3] = -0.3
    return np.diag(step.decay) @ coupling


@pytest.mark.parametrize("missing", [np.s_[:0], np.s_[1], np.s_[:, 0], np.s_[:, 1]])
def test_the_smoother_gives_the_gaussian_of_the_whole_history_given_its_readings(missing):
    arrival, knots, readings = random_history(np.random.default_rng(1))
    readings["measured"][missing] = np.nan
    # Each knot's unknowns are a linear function of the first belief and of every step's noise.
    sources = block_diag(arrival[0].covariance, *map(np.diag, knots["step"]["noise"]))
    mean, mix, means, mixes = arrival[0].means, np.eye(COUNT, len(sources)), [], []
    for index, step in enumerate(knots["step"], 1):
        mean = matrix_of(step) @ mean + step.shift
        mix = matrix_of(step) @ mix + np.eye(COUNT, len(sources), COUNT * index)
        means, mixes = [*means, *mean], [*mixes, *mix]
    prior, used = mixes @ sources @ np.transpose(mixes), ~np.isnan(readings["measured"]).ravel()
    slopes = block_diag(*readings["slopes"])[used]
    errors = (readings["measured"] - readings["intercept"]).ravel()[used] - slopes @ means
    variance = slopes @ prior @ slopes.T + 0.1 * np.eye(len(errors))
    gain = prior @ slopes.T @ np.linalg.inv(variance)

    final, path = arrival.copy(), np.zeros((KNOTS, COUNT))
    cost = smooth(arrival, knots, readings, final, path)
    assert path.ravel() == approx(means + gain @ errors)
    assert final[0].covariance == approx((prior - gain @ slopes @ prior)[-COUNT:, -COUNT:])
    assert np.array_equal(final[0].covariance, final[0].covariance.T)
    assert cost == approx(errors @ np.linalg.solve(variance, errors) + np.linalg.slogdet(variance)[1])


def test_two_steps_made_one_carry_the_unknowns_alike():
    belief, knots, _ = random_history(np.random.default_rng(2))
    knots["step"]["decay"][:, [0, 3]], knots["step"]["shift"][:, 3] = 1, 0
    first, second = knots["step"][:2]
    one_by_one, at_once = belief[0].means.copy(), belief[0].means.copy()
    kalman.carry(first, one_by_one)
    kalman.carry(second, one_by_one)
    kalman.extend(first, second)
    kalman.carry(first, at_once)
    assert at_once == approx(one_by_one)
