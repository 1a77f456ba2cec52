"""A service that is killed in every kind of step, and during every command."""

import asyncio
import random
import re
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.support.brokers import wait_until
from tests.support.commands import written
from tests.support.control import LONG_CHARGE, controlled
from tests.support.lab import command, configure, events, modes, service, shared_instruments
from tests.support.needs import posix_only

PERIOD_S, STEP_S = 0.5, 10
# Each but the rest passes about 1 A for 10 s, so that a repeat of any shows in the cell's throughput.
STEPS = (
    "Charge at 1 A for 10 s",
    "Hold at 4.1 V for 10 s",
    "Discharge at 1 A until 2.78 mAh",
    "Rest for 10 s",
    "Discharge at 3.7 W for 10 s",
    "Run pulses.csv for 10 s",
    "Fast charge for 10 s",
    "Charge at 1 A until 2.78 mAh",
)
FAST = {"fast_charge": {"max_current_a": 1, "anode_margin_v": 0.02, "safe_current_a": 1}}
# For each command, those that must have been done for it to apply.
COMMANDS = (
    ({"action": "status"}, ()),
    ({"action": "note", "text": "killed"}, ()),
    ({"action": "pause"}, ("start",)),
    ({"action": "resume"}, ("start", "pause")),
    ({"action": "skip"}, ("start",)),
    ({"action": "stop"}, ("start",)),
    ({"action": "start", "arm": True}, ()),
    ({"action": "start", "arm": True, "new_cell": True}, ()),
)


@posix_only
@pytest.mark.slow
@pytest.mark.parametrize("seed", [0])
async def test_no_extra_charge_flows_unreported_and_no_stopped_or_tripped_channel_is_driven(seed):
    def wait_for_step(number):
        wait_until(lambda: f"step {number}:" in command("status").splitlines()[0])

    def kill_during(request, process, pool):
        answer = pool.submit(command, channel="steered", **request)
        time.sleep(rng.uniform(0, 0.25))
        process.kill()
        process.wait()
        return answer.result()

    def work():
        with service():
            wait_until(lambda: modes()["tripped"] == "tripped")
            for name in ("stopped", "steered"):
                assert command("stop", name) == f"{name} is stopped."
        cells[2].offsets["temperature_c"] = 0
        idle = [cell.drives.copy() for cell in cells[1:3]]
        is_stopped, drives = True, cells[3].drives.copy()
        for number, (request, before) in enumerate(rng.sample(COMMANDS, len(COMMANDS)), 2):
            with service("--arm") as process, ThreadPoolExecutor() as pool:
                wait_until(lambda: modes()["driven"] != "monitoring")
                if is_stopped:
                    assert (modes()["steered"], cells[3].drives) == ("stopped", drives)
                command("stop", "steered")
                drives = cells[3].drives.copy()
                for action in before:
                    assert " is " in command(action, "steered", arm=action == "start")
                wait_for_step(number)
                time.sleep(rng.uniform(0, 1))
                answer = kill_during(request, process, pool)
            is_stopped = not before and request["action"] != "start"
            if answer == "steered is stopped.":
                is_stopped, drives = True, cells[3].drives.copy()
        with service("--arm") as process:
            wait_until(lambda: modes()["driven"] == "ended")
            process.terminate()
            process.wait()
        assert [cell.drives for cell in cells[1:3]] == idle

    rng = random.Random(seed)
    written(Path("pulses.csv"), "Time / s,Current / A\n0,1\n2,-1\n4,-1\n")
    async with shared_instruments(4) as (cells, _, _, tables):
        for table in tables:
            table["thermocouple"] = {"driver": "aux"}
        cells[2].offsets["temperature_c"], before_as = 30, cells[0].throughput_as()
        configure(
            {"period_s": PERIOD_S},
            driven=tables[0] | controlled("Rest for 8 s", *STEPS) | FAST,
            stopped=tables[1] | controlled(LONG_CHARGE),
            tripped=tables[2] | controlled(LONG_CHARGE),
            steered=tables[3] | controlled(LONG_CHARGE, repeat=9),
        )
        await asyncio.to_thread(work)
    warnings = events("driven", "ran_unwatched")
    assert {re.search("done in '(.*)'", warning)[1] for warning in warnings} >= set(STEPS)
    watched_as = (len(STEPS) - 1) * STEP_S
    too_long = (re.search(r"up to (\S+) A,.* run (\d+) s too long", warning) for warning in warnings)
    extra_as = sum(float(found[1]) * float(found[2]) for found in too_long if found)
    # A step ends at a sample. The kills left the output on for several times this allowance.
    assert cells[0].throughput_as() - before_as - extra_as == pytest.approx(
        watched_as, abs=len(STEPS) * PERIOD_S
    )
    assert not any(cell.is_on for cell in cells)
