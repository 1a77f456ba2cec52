"""Protocols for ageing studies: ends on charge and on capacity, and the number of the cycle."""

from dataclasses import replace
from itertools import islice

import pytest
from pytest import approx

from drivers.schedules.position import Position
from drivers.schedules.sequence import Steps
from estimator import Estimate, Health
from hil.config.bench import checked
from hil.control.capacity_end import CapacityEnd
from hil.core.messages import ControlState, Report
from tests.hil.control.test_protocols import by_step, ran, readings
from tests.support.commands import refusal, written
from tests.support.control import SIMULATED, config_text, controlled

CHARGE, DISCHARGE, REST = "Charge at 1C until 4.2 V", "Discharge at 3.9 A until 3 V", "Rest for 1 s"
NEW_AH = 4.969


def repeated(count, *steps, **keys):
    return {"repeat": count, "steps": list(steps), **keys}


async def test_steps_end_on_their_charge_in_either_direction():
    steps = (
        "Charge at 1C until 0.5 Ah",
        "Discharge at 9 W for 1 hour or until 250 mAh",
        "Hold at 4 V until 0.1 Ah",
    )
    charges_ah = [
        readings(step, "current_a").sum() * 5 / 3600 for step in by_step(await ran(controlled(*steps)))
    ]
    assert charges_ah == approx([0.5, -0.25, 0.1], abs=0.008)


async def test_a_repeat_ends_after_the_pass_in_which_the_capacity_has_fallen():
    life = repeated("forever", CHARGE, "Hold at 4.2 V until C/5", DISCHARGE, until="90% capacity")
    run = await ran(controlled(life, REST) | {"sim": {"soc": 0.1, "lli_per_cycle": 0.04}}, period_s=20)
    shares = [step[-1].measurement.truth["capacity_ah"] / NEW_AH for step in by_step(run)[2::3]]
    estimated = [step[-1].health.capacity_ah / NEW_AH for step in by_step(run)[2::3]]
    assert estimated[-1] <= 0.9 < estimated[-2]
    assert shares[-1] <= 0.9 < shares[-3]  # at this pace, the estimate is up to a cycle behind
    assert run.codes[-4:] == ["capacity_reached", "step_started", "protocol_ended", "output_off"]
    cycles = [notice.content.cycle for notice in run.notices if isinstance(notice.content, ControlState)]
    assert list(dict.fromkeys(cycles)) == [None, *range(1, len(shares) + 1)]


@pytest.mark.parametrize(
    ("qualities", "sd_ah", "ends"),
    [
        (["ok"], 0.02, True),
        (["ok"], 0.5, False),
        (["converging"], 0.02, False),
        (["mismatch", "ok"], 0.02, False),
    ],
)
def test_a_doubtful_capacity_ends_nothing(cell, qualities, sd_ah, ends):
    end, report = CapacityEnd(cell), Report("a", None, None, Health(capacity_ah=3, capacity_ah_sd=sd_ah), 0)
    assert not end.has_faded(0.8)
    for quality in qualities:
        end.take_report(replace(report, estimate=Estimate(quality)))
    assert end.has_faded(0.8) == ends
    assert [event.code for event in end.events] == ["capacity_reached" if ends else "capacity_doubted"]


def test_a_restart_ends_a_repeat_where_it_had_ended_unless_its_share_has_changed():
    def position(until, has_faded):
        table = {"steps": [repeated("forever", CHARGE, DISCHARGE, until=until), REST]}
        return Position(checked(Steps, table, ""), has_faded)

    verdicts = iter([False, False, True])
    before = position("80% capacity", lambda share: next(verdicts))
    for _ in range(6):
        before.move_on()
    same, lower = position("80% capacity", None), position("70 % capacity", None)
    assert [(p.go_on_from(before.progress()), p.step.text, p.cycle) for p in (same, lower)] == [
        (True, REST, 3),
        (True, CHARGE, 4),
    ]


@pytest.mark.parametrize(
    ("table", "begins"),
    [
        (repeated(2, repeated(2, CHARGE, DISCHARGE), repeated(2, DISCHARGE, REST)), "1010000010100000"),
        (repeated(2, CHARGE, repeated(2, DISCHARGE, REST)), "1000010000"),
        (repeated(1, REST, repeated(2, CHARGE, REST)), "01010"),
    ],
)
def test_a_cycle_is_a_pass_of_the_innermost_repeat_that_charges_and_discharges(table, begins):
    assert "".join(str(int(new)) for _, new in islice(checked(Steps, table, "").walk(None), 99)) == begins


@pytest.mark.parametrize(
    ("entry", "tables", "cause"),
    [
        (repeated("forever", CHARGE, until="80% SOC"), {}, 'like "80% capacity"'),
        (repeated("forever", CHARGE, until="100% capacity"), {}, "between 0 and 100"),
        (repeated(1, CHARGE, until="80% capacity"), {}, "until ends a repeat"),
        (repeated(5, CHARGE, until="80% capacity"), {"observer": {"name": "voltage"}}, '"adaptive"'),
        ("Rest until 2 Ah", {}, "should be like 4.2 V"),
    ],
)
def test_an_end_that_cannot_be_met_is_refused(capsys, tmp_path, entry, tables, cause):
    config = written(tmp_path / "bench.toml", config_text(cell1=SIMULATED | controlled(entry) | tables))
    assert cause in refusal(capsys, "check", config)
