"""One step of a protocol, read from PyBaMM's wording."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from drivers.schedules.profile import Profile, read_profile

Kind = Literal["current", "power", "hold", "rest", "fast", "profile"]

_LONGEST_TEXT = 300
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,2})?"
_STEP = re.compile(
    r"(?:(?P<verb>charge|discharge|hold) at (?P<level>.+?)|(?P<bare>rest|fast charge)|run (?P<file>.+?\.\w+))"
    r"(?: for (?P<duration>.+?))?(?: (?:or )?until (?P<ends>.+))?",
    re.IGNORECASE | re.ASCII,
)
# Case matters here, as MA is not mA.
_UNITS = {
    **{unit: (unit, 1.0) for unit in ("A", "C", "V", "W", "Ah")},
    **{f"m{unit}": (unit, 1e-3) for unit in ("A", "V", "W", "Ah")},
    **dict.fromkeys(("uA", "µA", "μA"), ("A", 1e-6)),
    **dict.fromkeys(("%SOC", "%SoC", "%soc"), ("SOC", 0.01)),
    **dict.fromkeys(("s", "sec", "second", "seconds"), ("s", 1.0)),
    **dict.fromkeys(("m", "min", "minute", "minutes"), ("s", 60.0)),
    **dict.fromkeys(("h", "hr", "hour", "hours"), ("s", 3600.0)),
    **dict.fromkeys(("day", "days"), ("s", 86400.0)),
}
_EXAMPLES = {"A": "2 A", "C": "C/2", "V": "4.2 V", "W": "5 W", "SOC": "80% SOC", "s": "10 minutes"}
_EXAMPLES |= {"Ah": "2 Ah"}


class Amount(NamedTuple):
    value: float
    unit: str

    def of(self, capacity_ah: float) -> float:
        """A C-rate becomes amps."""
        return self.value * (capacity_ah if self.unit == "C" else 1)


@dataclass(frozen=True)
class Step:
    """`level` is signed, and what it measures follows from `kind`. The first end to be met ends the step."""

    text: str
    kind: Kind
    level: Amount = field(default=Amount(0.0, "A"))
    duration_s: float = math.inf
    until_v: float | None = None
    until_current: Amount | None = None
    until_soc: float | None = None
    profile: Profile | None = None
    until_ah: float | None = None
    """Net, in either direction."""

    @property
    def voltages_v(self) -> list[float]:
        """Those that it names."""
        return [v for v in (self.until_v, self.level.value * (self.kind == "hold")) if v]

    @property
    def directions(self) -> set[bool]:
        """True stands for a charge, and False for a discharge. A hold has neither."""
        if self.profile:
            return {a > 0 for a in (self.profile.least_a, self.profile.most_a) if a}
        return set() if self.kind in ("hold", "rest") else {self.level.value >= 0}

    @property
    def needs_estimates(self) -> bool:
        return self.kind == "fast" or self.until_soc is not None


def parse_step(text: str, folder: Path) -> Step:
    """A profile's file is looked for in `folder`. ValueError says what is wrong."""
    text = " ".join(text.split())
    try:
        return _parse(text, folder)
    except ValueError as error:
        raise ValueError(f"{text[:80]!r}: {error}") from None


def _parse(text: str, folder: Path) -> Step:
    if text.endswith("period)"):
        raise ValueError("every step is sampled at bench.period_s, so remove the period")
    if "<" in text or ">" in text:
        raise ValueError("a step's own direction says from which side its end is met, so remove < and >")
    time_first = re.sub(r"(?i)( until .+) or( for .+)", r"\2 or\1", text[:_LONGEST_TEXT])
    found = _STEP.fullmatch(time_first) if len(text) <= _LONGEST_TEXT and text.isprintable() else None
    if not found:
        raise ValueError(
            "a step starts with Charge at, Discharge at, Hold at, Rest, Fast charge or Run FILE.csv, "
            "and goes on with 'for TIME', 'until VALUE' or 'for TIME or until VALUE'"
        )
    verb = (found["verb"] or found["bare"] or "run").lower()
    kinds: dict[str, Kind] = {"hold": "hold", "rest": "rest", "fast charge": "fast", "run": "profile"}
    level, kind = Amount(0.0, "A"), kinds.get(verb, "current")
    if found["level"]:
        level = _amount(found["level"], *(["V"] if kind == "hold" else ["A", "C", "W"]))
        level = Amount(-level.value if verb == "discharge" else level.value, level.unit)
        kind = "power" if level.unit == "W" else kind
    profile = read_profile(folder / found["file"]) if found["file"] else None
    duration_s = _amount(found["duration"], "s").value if found["duration"] else math.inf
    if profile and not (found["duration"] or found["ends"]):
        duration_s = profile.duration_s

    units = {"hold": ["A", "C", "SOC"], "fast": ["SOC", "V", "A", "C"], "rest": ["V"]}.get(kind, ["V", "SOC"])
    units += ["Ah"] * (kind != "rest")
    parts = re.split("(?i) or (?:until )?", found["ends"]) if found["ends"] else []
    ends = {
        amount.unit.replace("SOC", "%").replace("C", "A"): amount
        for amount in (_amount(part, *units) for part in parts)
    }
    if len(ends) < len(parts):
        raise ValueError("it has two ends of one kind")
    if not ends and duration_s == math.inf:
        raise ValueError("it never ends; add 'for TIME' or 'until VALUE'")
    until_v, until_soc, until_ah = (ends[unit].value if unit in ends else None for unit in ("V", "%", "Ah"))
    return Step(text, kind, level, duration_s, until_v, ends.get("A"), until_soc, profile, until_ah)


def _amount(text: str, *units: str) -> Amount:
    found = re.fullmatch(
        rf"({_NUMBER})(\D+)|C/({_NUMBER})", text.replace(" %", "%").replace("% ", "%"), re.ASCII
    )
    amount = Amount(math.nan, "")
    if found and found[3]:
        amount = Amount(1 / (float(found[3]) or math.nan), "C")
    elif found:
        unit, factor = _UNITS.get(found[2].strip(), ("", 1.0))
        amount = Amount(float(found[1]) * factor, unit)
    possible = 0 <= amount.value <= 1 if amount.unit == "SOC" else 0 < amount.value < math.inf
    if amount.unit not in units or not possible:
        raise ValueError(f"{text!r} should be like {' or '.join(_EXAMPLES[unit] for unit in units)}")
    return amount
