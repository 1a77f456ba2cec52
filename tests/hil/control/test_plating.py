"""A channel whose simulated cell plates."""

import asyncio
from dataclasses import replace

import pytest
from pydantic import ValidationError

from benchmarks.harness.closed_loop import transcript_of
from drivers.links.pool import Links
from hil.config.alerts import AlertSettings
from hil.config.bench import ChannelSettings, load_config
from hil.service.assembly import build_instruments
from tests.support.commands import ROOT
from tests.support.control import SIMULATED, controlled
from tests.support.plating import COLD, GENTLE

LIMITS = {"min_temperature_c": -10, "max_charge_a": 16, "max_silence_s": 30}


def ran(tables):
    return asyncio.run(transcript_of(ChannelSettings.model_validate(SIMULATED | tables), 5))


def most_plated_ah(reports):
    return max(report.measurement.truth["plated_ah"] for report in reports)


def test_the_example_plates_and_gasses_and_both_are_among_the_usual_alerts():
    settings = load_config(ROOT / "examples" / "plating.toml").channels["cell1"]
    codes = asyncio.run(transcript_of(settings, 2)).codes
    assert [code for code in codes if code in AlertSettings().events] == [
        *("plating_seen", "unexplained_swelling", "protocol_ended")
    ]


def test_the_limit_on_plated_lithium_trips():
    limits = LIMITS | {"max_plated_ah": 0.1}
    transcript = ran(controlled(*GENTLE, "Charge at 1.2C until 4.2 V", limits=limits) | {"sim": COLD})
    assert "limits.max_plated_ah = 0.1" in transcript.events("trip")[0].content.message
    assert (0.07 < most_plated_ah(transcript.reports) < 0.15, transcript.codes[-1]) == (True, "output_off")


def test_that_limit_needs_the_observer_that_estimates_it():
    with pytest.raises(ValidationError, match="max_plated_ah needs"):
        ChannelSettings.model_validate(
            SIMULATED | {"limits": {"max_plated_ah": 1}, "observer": {"name": "voltage"}}
        )


def test_a_fast_charge_backs_off_at_metal_and_is_gentler_the_next_time(cell):
    # The observer is given a positive that is too slow, so the voltage hides that the anode is.
    fast = ["Fast charge until 70% SOC", "Rest for 20 minutes", "Discharge at C/2 until 3.3 V"]
    tables = controlled(*GENTLE, *fast, fast[0], limits=LIMITS) | {"sim": COLD | {"neg_kinetics": 0.5}}
    tables["fast_charge"] = {"max_current_a": 15, "anode_margin_v": 0, "safe_current_a": 1}
    settings, rate = ChannelSettings.model_validate(SIMULATED | tables), cell.pos.reaction_mol_per_m2_s
    told = replace(cell, pos=replace(cell.pos, reaction_mol_per_m2_s=replace(rate, value=0.3 * rate.value)))

    def instruments(clock):
        return replace(build_instruments("cell1", settings, Links(), clock), cell=told)

    transcript = asyncio.run(transcript_of(settings, 5, instruments=instruments))
    [seen] = transcript.events("plating_seen")
    by_time = {report.measurement.time_s: report for report in transcript.reports}
    before_a, after_a = (by_time[seen.time_s + s].measurement.sample.current_a for s in (0, 15))
    assert after_a < 0.55 * before_a
    assert most_plated_ah(transcript.last_step()) < 0.002 * 5 < most_plated_ah(transcript.reports) < 0.015 * 5
