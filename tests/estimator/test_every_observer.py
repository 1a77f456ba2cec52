"""What holds for any observer."""

import math
from dataclasses import asdict, replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from estimator import AdaptiveObserver, ExpansionObserver, Model, Sample, VoltageObserver
from tests.support.runs import constant_current

pytestmark = pytest.mark.parametrize("kind", [AdaptiveObserver, ExpansionObserver, VoltageObserver])


def reading(least, most):
    return st.one_of(st.floats(least, most), st.floats(least, most), st.none(), st.floats())


@given(
    st.lists(
        st.tuples(st.floats(0, 400), reading(-20, 20), reading(2, 5), reading(-20, 60), reading(-1e3, 1e3))
    )
)
def test_any_readings_give_finite_physical_states(cell, kind, rows):
    observer, time_s = kind(cell), 0.0
    for step_s, *readings in rows:
        time_s += step_s
        values = asdict(observer.step(Sample(time_s, *readings))) | asdict(observer.health)
        assert all(math.isfinite(value) for value in values.values() if isinstance(value, float))
        for state in ("neg_surface", "neg_average", "pos_surface", "pos_average"):
            assert values[state] is None or 0 <= values[state] <= 1


@pytest.mark.parametrize("field", ["temperature_c", "expansion_um", "voltage_v", "current_a"])
def test_a_missing_reading_degrades_the_estimate_and_does_not_stop_it(cell, kind, field):
    samples, truth = constant_current(cell, 0.1, 5, 2400, 10)
    samples[200:210] = [replace(sample, **{field: None}) for sample in samples[200:210]]
    estimates = list(map(kind(cell).step, samples))
    unused = kind is VoltageObserver and field == "expansion_um"
    assert {estimate.quality for estimate in estimates[200:210]} == {"ok" if unused else "degraded"}
    assert estimates[209].soc == approx(truth[209].soc, abs=0.04 if field == "current_a" else 0.01)
    assert (estimates[-1].soc, estimates[-1].quality) == (approx(truth[-1].soc, abs=0.01), "ok")


def test_a_gauge_that_the_channel_never_had_is_not_missing(cell, kind):
    samples, truth = constant_current(cell, 0.1, 5, 2400, 10)
    samples = [replace(sample, expansion_um=None) for sample in samples]
    estimates = list(map(kind(cell).step, samples))
    assert {estimate.quality for estimate in estimates} == {"converging", "ok"}
    assert (estimates[-1].soc, estimates[-1].quality) == (approx(truth[-1].soc, abs=0.02), "ok")


@pytest.mark.parametrize("gauge", [True, False])
@pytest.mark.parametrize(("current_a", "rest_s"), [(5, 0), (1, 600)])
def test_a_current_with_no_sign_is_a_mismatch_and_never_far_off_while_ok(
    cell, kind, gauge, current_a, rest_s
):
    model, observer, rows = Model(cell, 0.3), kind(cell), int(1000 / current_a)
    for row, true_a in enumerate([current_a] * rows + [0] * (rest_s // 10) + [-current_a] * (rows // 2)):
        true = model.step(true_a, 10)
        readings = true.voltage_v, true.temperature_c, true.expansion_um if gauge else None
        estimate = observer.step(Sample(10 * row, abs(true_a), *readings))
        assert estimate.quality != "ok" or estimate.soc == approx(true.soc, abs=0.04)
    assert estimate.quality == "mismatch"
    assert "sign" in next(event.message for event in observer.take_events() if event.code == "mismatch")


def test_the_prediction_does_not_see_its_own_sample(cell, kind):
    *earlier, last = constant_current(cell, 0.3, 5, 100)[0]
    moved = replace(last, voltage_v=last.voltage_v + 0.003, expansion_um=last.expansion_um + 2)
    plain, other = (list(map(kind(cell).step, [*earlier, sample]))[-1] for sample in (last, moved))
    assert (plain.voltage_model_v, plain.expansion_model_um) == (
        other.voltage_model_v,
        other.expansion_model_um,
    )
    assert plain.pos_surface != other.pos_surface


def test_no_charge_is_counted_across_a_gap(cell, kind):
    samples, truth = constant_current(cell, 0.3, 5, 1200, 10)
    after = constant_current(cell, truth[-1].soc, 0, 60, 10)[0]
    observer = kind(cell)
    *_, estimate = map(observer.step, [*samples, *(replace(s, time_s=s.time_s + 8400) for s in after)])
    assert estimate.soc == approx(truth[-1].soc, abs=0.01)
    assert "gap" in [event.code for event in observer.take_events()]


def test_an_overload_is_set_aside_and_counted(cell, kind):
    samples, truth = constant_current(cell, 0.3, 5, 1200, 10)
    samples[-1] = replace(samples[-1], voltage_v=9.9e37)
    observer = kind(cell)
    *_, estimate = map(observer.step, samples)
    assert estimate.soc == approx(truth[-1].soc, abs=0.01)
    assert observer.readings_set_aside == 1


def test_time_may_not_go_back(cell, kind):
    observer = kind(cell)
    observer.step(Sample(10, 0, 3.7))
    with pytest.raises(ValueError, match="never go back"):
        observer.step(Sample(9, 0, 3.7))


def test_a_spike_of_current_that_the_voltage_did_not_feel_is_set_aside(cell, kind):
    samples, _ = constant_current(cell, 0.3, 5, 1200, 10)
    *_, clean = map(kind(cell).step, samples)
    samples[-2] = replace(samples[-2], current_a=100.0)
    observer = kind(cell)
    *_, estimate = map(observer.step, samples)
    assert estimate.soc == approx(clean.soc, abs=0.001)
    assert observer.readings_set_aside == 1
