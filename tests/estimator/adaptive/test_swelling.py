"""Growth that nothing explains, and a thickness curve that changes its shape."""

import re
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from pytest import approx

from benchmarks.gauge.swelling import causes, with_growth
from benchmarks.harness.data import column, rows_of
from benchmarks.harness.simulated import simulated_rows, simulated_run
from tests.estimator.adaptive.test_plating import followed

RESTING = {"steps": ["Charge at 1C until 4.1 V", "Discharge at 1C until 3.6 V", "Rest for 100 hours"]}


@pytest.mark.parametrize("start", [0.4, 0.6])
@pytest.mark.parametrize("log", ["reference/aged_drive", "umich/cycle213"])
def test_a_ramp_is_swelling_and_a_step_is_a_moved_gauge(cell, request, log, start):
    folder = request.getfixturevalue("simulated" if log.startswith("reference") else "data")
    rows = rows_of(folder / f"{log}.csv")[1]
    [(cause, minutes)] = with_growth(cell, rows, start)
    assert (cause, 5 < minutes < 30) == ("unexplained_swelling", True)
    assert [cause for cause, _ in with_growth(cell, rows, start, 1e-3)] == ["gauge_moved"]
    assert causes(cell, rows) == []


@pytest.mark.parametrize(("um_per_h", "hours"), [(60, 1), (3, 20)], ids=["quick", "slow"])
def test_gas_is_reported_with_its_start_its_size_and_its_rate(cell, um_per_h, hours):
    gas = {"um_per_h": um_per_h, "from_s": 4 * 3600, "to_s": (4 + hours) * 3600}
    rows = list(islice(simulated_rows(30, protocol=RESTING, gas=gas), 120 * (6 + 2 * hours)))
    observer, estimates, [(_, began), (_, ended)] = followed(cell, [sample for sample, *_ in rows])
    assert (began.code, ended.code) == ("unexplained_swelling", "unexplained_swelling_over")
    size_um, per_h, since_s = map(
        float, re.search(r"by (\S+) um at (\S+) um.*at (\d+) s", ended.message).groups()
    )
    assert (size_um, per_h) == (approx(60, rel=0.2), approx(um_per_h, rel=0.3))
    assert since_s == approx(4 * 3600, abs=0.2 * 3600 * hours)
    assert np.nanmax(column(estimates, "expansion_excess_um")) == approx(60, rel=0.2)
    assert observer.health.expansion_zero_um == approx(60, abs=3)
    assert observer.health.capacity_ah == approx(
        rows[-1][1]["capacity_ah"], abs=2 * observer.health.capacity_ah_sd
    )


def test_slow_gas_is_seen_in_a_cell_that_only_rests(cell):
    rows = simulated_rows(60, protocol={"steps": ["Rest for 100 hours"]}, gas={"um_per_h": 3, "from_s": 7200})
    _, estimates, [(_, event)] = followed(cell, [sample for sample, *_ in islice(rows, 1200)])
    assert (event.code, estimates[-1].visible_plating_ah) == ("unexplained_swelling", None)


@pytest.mark.slow
def test_a_curve_that_changes_its_shape_is_learnt_and_the_gauge_stays_in_use(cell):
    run = simulated_run(30, 120)
    humps_um = np.linspace(0, 45, len(run.samples)) * np.sin(np.pi * run.truth["soc"]) ** 2
    samples = [
        replace(s, expansion_um=s.expansion_um + um) for s, um in zip(run.samples, humps_um, strict=True)
    ]
    observer, estimates, events = followed(cell, samples)
    assert (events, estimates[-1].quality) == ([], "ok")
    assert estimates[-1].visible_plating_ah < 0.1
    assert observer.health.capacity_ah == approx(run.facts["capacity_ah"], rel=0.005)
