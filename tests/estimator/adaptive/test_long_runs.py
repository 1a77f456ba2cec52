"""Weeks of data that say little."""

import gc
import math
import tracemalloc
from dataclasses import asdict, replace

import numpy as np
import pytest
from pytest import approx

from benchmarks.harness.data import column
from estimator import AdaptiveObserver, Ageing, Model, Sample
from hil.core.fields import CLAMPED_FIELDS

AGEING = Ageing(lli=0.1, lam_neg=0.15, lam_pos=0.05, extra_resistance_ohm=0.003)
DAY_S = 86400


def driven(cell, soc, programme, step_s, noise=1.0, bias_a=0.0):
    """Samples and true states for pairs of current and duration."""
    plant, rng = Model(cell, soc, ageing=AGEING), np.random.default_rng(0)
    truth = [plant.step(a, step_s) for a, duration_s in programme for _ in range(duration_s // step_s)]
    readings = np.array([(s.current_a + bias_a, s.voltage_v, s.temperature_c, s.expansion_um) for s in truth])
    readings += noise * rng.normal(0, (1e-3, 1e-3, 0.05, 1), readings.shape)
    return [Sample(step_s * index, *row) for index, row in enumerate(readings.tolist())], truth


@pytest.mark.parametrize(
    ("programme", "step_s"),
    [([(0, 7 * DAY_S)], 120), ([(2.5, 360), (-2.5, 360)] * 100, 20)],
    ids=["rest", "shallow"],
)
@pytest.mark.parametrize("soc", [0.35, 0.75])
def test_the_deviations_stay_wide_where_the_data_cannot_tell(cell, programme, step_s, soc):
    samples, truth = driven(cell, soc, programme, step_s, bias_a=0.01)
    observer = AdaptiveObserver(cell)
    estimates = [observer.step(sample) for sample in samples]
    for name in ("neg_surface", "soc"):
        errors = np.abs(column(estimates, name) - column(truth, name))
        assert np.mean(errors < 2 * column(estimates, f"{name}_sd")) > 0.9
    assert observer.health.lam_neg_sd > 0.04
    assert observer.take_events() == []


def test_a_week_of_noise_free_rests_keeps_the_covariance_sound(cell):
    day = [(5, 2400), (0, DAY_S // 2 - 2400), (-5, 2400), (0, DAY_S // 2 - 2400)]
    samples, truth = driven(cell, 0.1, day * 7, 60, noise=1e-6)
    samples[3000] = replace(samples[3000], voltage_v=math.nan)
    samples[6000] = replace(samples[6000], expansion_um=9.9e37)
    observer = AdaptiveObserver(cell)
    for index, sample in enumerate(samples):
        estimate = observer.step(sample)
        if index % 100 == 1 or index in (3000, 6000):
            covariance = observer._tracker.belief.covariance
            assert (covariance == covariance.T).all()
            np.linalg.cholesky(covariance)  # raises unless it is positive definite
            values = asdict(estimate) | asdict(observer.health)
            assert all(
                math.isfinite(value)
                for name, value in values.items()
                if name not in ("quality", "visible_plating_ah", "expansion_excess_um", *CLAMPED_FIELDS)
            )
    assert observer.readings_set_aside == 2
    assert (estimate.soc, estimate.quality) == (approx(truth[-1].soc, abs=0.003), "ok")


def test_the_same_input_gives_the_same_output_and_leaves_nothing_behind(cell):
    samples, _ = driven(cell, 0.1, [(5, 2400), (-5, 2400)] * 5, 60)
    first, second = AdaptiveObserver(cell), AdaptiveObserver(cell)
    expected = [first.step(sample) for sample in samples]
    assert [second.step(sample) for sample in samples[:300]] == expected[:300]
    tracemalloc.start()
    same = all(
        second.step(sample) == estimate
        for sample, estimate in zip(samples[300:], expected[300:], strict=True)
    )
    gc.collect()
    kept_bytes = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert same
    assert kept_bytes < 100_000
