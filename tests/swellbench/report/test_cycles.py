import numpy as np
import pytest
from pytest import approx

from estimator import Event
from hil.charts.blocks import block_of
from swellbench.analysis.cycles import cycles_in
from swellbench.analysis.findings import Findings
from swellbench.analysis.swelling import add_irreversible

HOUR_S = 3600


def history(*stretches):
    """Of (amps, seconds), in a 5 Ah cell that swells by 20 µm an Ah and by 1 µm an hour for good."""
    currents_a = np.concatenate([np.full(seconds, float(amps)) for amps, seconds in stretches])
    times_s, charge_ah = np.arange(len(currents_a), dtype=float), np.cumsum(currents_a) / HOUR_S
    noise_um = np.random.default_rng(0).normal(0, 1, len(times_s))
    return {name: np.full(len(times_s), np.nan) for name in block_of([{}])} | {
        "time_s": times_s,
        "current_a": currents_a,
        "voltage_v": 3 + charge_ah / 4 + 0.01 * currents_a,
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


def cycles_of(block, rows=1000):
    return cycles_with(findings_of(block, rows), [])


def cycles_with(findings, events):
    cycles = cycles_in(findings.bins, events, 5)
    add_irreversible(cycles, findings.bins.columns(), 0, knows_soc=True)
    return cycles


@pytest.mark.parametrize("rows", [997, 10**6])
def test_each_cycle_gets_its_charge_efficiency_and_expansions_whatever_a_wild_reading_says(rows):
    block = history((0, 120), *CYCLE * 4, (2, HOUR_S))
    block["expansion_um"][9000], block["current_a"][9500] = 9999, -900
    first, *closed, last = cycles_of(block, rows)
    assert (first.notes, first.charge_ah, last.notes) == (["not closed"], approx(4), ["charge only"])
    assert len(closed) == 3
    for number, cycle in enumerate(closed, 1):
        assert (cycle.charge_ah, cycle.discharge_ah, cycle.efficiency) == approx((4, 3.96, 0.99))
        assert cycle.lowest_anode_v == approx(0.06)
        assert cycle.reversible_um == approx(79.2 - 1, abs=1.2)
        assert cycle.irreversible_um == approx(number * 2.07, abs=0.3)
    assert last.charge_ah == approx(2, abs=0.002)
    assert np.isnan([first.efficiency, last.discharge_ah, last.efficiency, last.reversible_um]).all()


@pytest.mark.parametrize("stretches", [[*CYCLE, (4, HOUR_S), (-4, 3400)], [(4, 360), (-4, 300)] * 5])
def test_a_cycle_that_is_cut_short_or_drifts_has_no_efficiency(stretches):
    cycles = cycles_of(history(*stretches))
    assert len(cycles) > 1
    assert np.isnan([cycle.efficiency for cycle in cycles]).all()


def test_a_drive_with_braking_pulses_is_one_discharge_and_a_rest_is_no_cycle():
    (cycle,) = cycles_of(history(*[(-6, 50), (3, 10)] * 40))
    assert (cycle.discharge_ah, cycle.notes) == (approx(3, abs=0.01), ["discharge only"])
    assert np.isnan([cycle.charge_ah, cycle.efficiency, cycle.irreversible_um]).all()
    assert cycles_of(history((0.001, HOUR_S))) == []


def test_a_gap_or_a_faulty_gauge_gives_no_figure_and_spoils_no_other_cycle():
    block = history(*CYCLE * 5)
    block["current_a"][8000:8300] = np.nan
    block["expansion_um"][16_000:] -= 500
    block["expansion_um"][-4000:] = np.nan
    findings = findings_of(block)
    _, gapped, moved, sound, unread = cycles_with(findings, [(16_000, Event("warning", "gauge_moved", ""))])
    assert (gapped.notes[0], moved.notes, sound.notes, unread.notes) == (
        "gap: charge uncounted",
        ["gauge moved"],
        [],
        ["gauge missing"],
    )
    assert np.isnan(
        [gapped.efficiency, moved.reversible_um, moved.irreversible_um, unread.reversible_um]
    ).all()
    assert (sound.reversible_um, sound.irreversible_um) == approx((78.2, 2.1), abs=1.2)
    assert findings.gaps() == [(7999, 8300, ["current_a"]), (33_199, 37_199, ["expansion_um"])]
