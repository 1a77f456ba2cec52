"""When health is no result, and what else a reader must know about a run. Every view words it alike."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from drivers.roles import ROLES, SIMULATED
from estimator import Event
from estimator.cells.document import builtin_names
from hil.core.events import ENDED_BY

# A fit that comes only at the end of a long misfit is more likely luck than a cure.
_MOST_MISMATCH = 0.5
_CYCLES_PER_LOST_STATE = 50  # a rarer one is listed with the events, and does not taint a whole life
_MOST_VOLTAGE_RMS_V = 0.03


class Condition(NamedTuple):
    """It lasts from one event to another, and leaves health a result, though a less certain one."""

    begins: str
    caution: str
    """Afterwards, with a place for how long it lasted."""

    @property
    def ends(self) -> str:
        return ENDED_BY[self.begins]


CONDITIONS = (
    Condition(
        "outside_calibration",
        "The temperature or current was outside the cell file's calibration {}. "
        "The estimates are less certain there. To cover such conditions, add a log of them to calibrate.",
    ),
    Condition(
        "gauge_mismatch",
        "The gauge was set aside {}, because the thickness did not fit. "
        "The estimates there do not use the thickness.",
    ),
    Condition(
        "unexplained_swelling",
        "The cell swelled by more than its charge explains {}. The gauge can see no plating meanwhile.",
    ),
)


def made_up_readings(drivers: Mapping[Any, str | None]) -> str | None:
    """For a channel that mixes real and simulated instruments, from its driver in each role."""
    simulated = [role for role in ROLES if drivers.get(role) == SIMULATED]
    if not simulated or all(drivers.get(role) in (SIMULATED, None) for role in ROLES):
        return None
    return (
        f"The {' and the '.join(simulated)} {'are' if simulated[1:] else 'is'} simulated, so "
        f"{'their' if simulated[1:] else 'its'} readings are made up, and were not measured"
    )


def in_the_gauges_words(text: str, measures: str | None) -> str:
    """The observer words a load cell's events as a thickness's, and in Pa where the pages have kPa."""
    if measures not in ("force", "pressure"):
        return text
    text = re.sub(r"\bthe (thickness|expansion)\b", f"the {measures}", text)
    text = text.replace("gets thinner where it should swell", "presses less where it should press more")
    return re.sub(r"(\d+(?:\.\d+)?(?:e[+-]\d\d)?) Pa\b", lambda pa: f"{float(pa[1]) / 1000:g} kPa", text)


def remedy(cell_name: str) -> str:
    """For a mismatch. No calibration cures a wrong reading, so the event's cause comes first."""
    calibrate = (
        f" If the readings are right, run swellbench calibrate, as {cell_name} is a built-in cell file."
    )
    return "The mismatch event gives the likely cause." + calibrate * (cell_name in builtin_names())


def is_mostly_mismatch(qualities: Counter[str]) -> bool:
    return qualities["mismatch"] > _MOST_MISMATCH * qualities.total()


def why_no_health(qualities: Counter[str], last_quality: str, cell_name: str) -> str | None:
    """None if the final health is a result."""
    if last_quality == "mismatch":
        return f"The model does not fit at the end. {remedy(cell_name)}"
    if is_mostly_mismatch(qualities):
        return f"The model did not fit in most of the samples. {remedy(cell_name)}"
    return None


def signs_of_misfit(voltage_rms_v: float, lost_states: int, cycles: float) -> list[str]:
    """Those that can show without a `mismatch`."""
    signs = []
    if voltage_rms_v > _MOST_VOLTAGE_RMS_V:
        signs.append(f"the predicted voltage is {1000 * voltage_rms_v:.0f} mV RMS off")
    if _CYCLES_PER_LOST_STATE * lost_states > cycles:
        signs.append("the observer lost the cell's state")
    return signs


def distrust(signs: Sequence[str]) -> list[str]:
    sentence = (
        f"Do not trust the estimates: {', and '.join(signs)}. The events say when, and give the likely cause."
    )
    return [sentence] if signs else []


def passed_mismatch(qualities: Counter[str]) -> list[str]:
    """The doubt that stays with a final health that is a result."""
    if not qualities["mismatch"]:
        return []
    share = _percent(qualities["mismatch"] / qualities.total())
    return [
        f"The model did not fit in {share} of the samples, and fits again at the end. "
        "The final health may be further off than its deviation says."
    ]


def condition_cautions(events: Sequence[tuple[float, Event]], end_s: float) -> list[str]:
    """A sentence for each condition that the run had. The events are in order of time."""
    sentences = []
    for condition in CONDITIONS:
        began_s, lengths_s = None, []
        for time_s, event in events:
            if event.code == condition.begins and began_s is None:
                began_s = time_s
            elif event.code == condition.ends and began_s is not None:
                lengths_s.append(time_s - began_s)
                began_s = None
        if began_s is not None:
            lengths_s.append(end_s - began_s)
        if lengths_s:
            share = _percent(sum(lengths_s) / end_s if end_s else 1)
            ending = "" if began_s is None else ", up to the end"
            sentences.append(condition.caution.format(f"for {share} of the time{ending}"))
    return sentences


def _percent(share: float) -> str:
    return f"{100 * share:.0f} %" if share >= 0.01 else "under 1 %"
