"""A protocol as it was understood, in amps, volts and seconds."""

import math
from collections.abc import Iterator

from drivers.schedules.sequence import Steps
from drivers.schedules.steps import Step


def understood(steps: Steps, capacity_ah: float, max_hold_s: float | None) -> Iterator[str]:
    """A line for each step, set in under its repeats."""
    indent = ""
    if steps.repeat != 1:
        indent = "  "
        often = "for ever" if steps.repeat == "forever" else f"{steps.repeat} times"
        faded = steps.until and f"the estimated capacity is {100 * steps.until:g} % of the new cell's"
        yield f"{often}, or until a pass ends and {faded}:" if faded else f"{often}:"
    for entry in steps.steps:
        if isinstance(entry, Steps):
            yield from (indent + line for line in understood(entry, capacity_ah, max_hold_s))
        else:
            yield f"{indent}{entry.text}: {_meaning(entry, capacity_ah, max_hold_s)}"


def _meaning(step: Step, capacity_ah: float, max_hold_s: float | None) -> str:
    level = step.level.of(capacity_ah)
    action = {
        "current": f"{level:+.4g} A",
        "power": f"{level:+.4g} W",
        "hold": f"{level:g} V",
        "rest": "0 A",
        "fast": "the current that the anode allows",
    }.get(step.kind)
    if profile := step.profile:
        action = f"{profile.least_a:+.4g} to {profile.most_a:+.4g} A, over {profile.duration_s:g} s a pass"
    ends = [
        step.duration_s < math.inf and f"{step.duration_s:g} s have passed",
        step.until_v and f"{step.until_v:g} V",
        step.until_current and f"{step.until_current.of(capacity_ah):.4g} A",
        step.until_ah and f"{step.until_ah:g} Ah have passed",
        step.until_soc is not None and f"an estimated SOC of {step.until_soc:g}",
    ]
    trips = max_hold_s and step.kind == "hold" and step.duration_s == math.inf
    return f"{action}, until {' or '.join(end for end in ends if end)}" + (
        f"; it trips after {max_hold_s:g} s" if trips else ""
    )
