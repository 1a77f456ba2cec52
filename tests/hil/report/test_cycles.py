import math

import numpy as np
import pytest
from pytest import approx

from hil.plots.blocks import block_of
from hil.report.findings import Findings

HOUR_S = 3600


def history(*stretches):
    """Of (amps, seconds), in a 5 Ah cell that swells by 20 µm an Ah and by 1 µm an hour for good."""
    currents_a = np.concatenate([np.full(seconds, float(amps)) for amps, seconds in stretches])
    times_s, charge_ah = np.arange(len(currents_a), dtype=float), np.cumsum(currents_a) / HOUR_S
    noise_um = np.random.default_rng(0).normal(0, 1, len(times_s))
    return {name: np.full(len(times_s), np.nan) for name in block_of([{}])} | {
        "time_s": times_s,
        "current_a": currents_a,
        "soc": charge_ah / 5,
        "expansion_um": 20 * charge_ah + times_s / HOUR_S + noise_um,
        "anode_potential_v": 0.1 - 0.01 * currents_a,
    }


def findings_of(block, rows=1000):
    findings = Findings(5, 180, 100)
    for start in range(0, len(block["time_s"]), rows):
        findings.add({name: column[start : start + rows] for name, column in block.items()})
    return findings


CYCLE = (4, HOUR_S), (0, 120), (-3.96, HOUR_S), (0, 120)


@pytest.mark.parametrize("rows", [997, 10**6])
def test_each_cycle_gets_its_charge_efficiency_and_expansions(rows):
    cycles = findings_of(history((0, 120), *CYCLE * 3, (2, HOUR_S)), rows).cycle_finder.cycles([])
    assert [cycle.closed for cycle in cycles] == [True, True, True, False]
    for number, cycle in enumerate(cycles[:3], 1):
        assert (cycle.charge_ah, cycle.discharge_ah, cycle.efficiency) == approx((4, 3.96, 0.99))
        assert cycle.lowest_anode_v == approx(0.06)
        assert cycle.reversible_um == approx(79.2 - 1, abs=1.2)
        assert cycle.irreversible_um == approx(number * (0.8 + 2.07), abs=1.2)
    assert cycles[3].charge_ah == approx(2, abs=0.002)
    assert np.isnan([cycles[3].discharge_ah, cycles[3].efficiency, cycles[3].reversible_um]).all()


def test_a_drive_with_braking_pulses_is_one_discharge_and_a_rest_is_no_cycle():
    (cycle,) = findings_of(history(*[(-6, 50), (3, 10)] * 40)).cycle_finder.cycles([])
    assert cycle.discharge_ah == approx(3, abs=0.01)
    assert np.isnan([cycle.charge_ah, cycle.efficiency, cycle.irreversible_um]).all()
    assert findings_of(history((0.001, HOUR_S))).cycle_finder.cycles([]) == []


def test_a_gap_or_a_moved_gauge_gives_no_figure_and_spoils_no_other_cycle():
    block = history(*CYCLE * 4)
    block["current_a"][8000:8300] = np.nan
    block["expansion_um"][16_000:] -= 500
    block["expansion_um"][-400:] = np.nan
    findings = findings_of(block)
    first, gapped, moved, last = findings.cycle_finder.cycles([16_000])
    assert (gapped.has_gap, math.isnan(gapped.efficiency), first.efficiency) == (
        True,
        True,
        approx(0.99, abs=1e-3),
    )
    assert (moved.gauge_moved, math.isnan(moved.reversible_um)) == (True, True)
    assert gapped.reversible_um == approx(78.2, abs=1.2)
    assert abs(last.irreversible_um) < 10
    assert findings.gaps() == [(7999, 8300, ["current_a"]), (29_359, 29_759, ["expansion_um"])]
