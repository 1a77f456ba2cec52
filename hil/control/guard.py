"""Holds a channel's readings against its limits. It sees no estimate, and waits for nothing."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from drivers.roles import Role
from estimator import Event, Sample
from hil.control.settings import LimitSettings
from hil.control.swelling import Swelling
from hil.fields import FIELD_BY_ROLE
from hil.reports import Measurement

# The key, the reading, its unit, the reading's sign, and whether the limit is an upper one.
_BOUNDS = (
    ("min_voltage_v", "voltage_v", "V", 1, False),
    ("max_voltage_v", "voltage_v", "V", 1, True),
    ("max_charge_a", "current_a", "A", 1, True),
    ("max_discharge_a", "current_a", "A", -1, True),
    ("min_temperature_c", "temperature_c", "C", 1, False),
    ("max_temperature_c", "temperature_c", "C", 1, True),
)
# From one reading to the next. A larger change needs a second reading before it trips.
_JUMPS: dict[Role, float] = {"thermocouple": 2.0, "gauge": 10.0}
_SECOND_OPINION_ERROR_K = 1.0


class Breach(NamedTuple):
    key: str
    cause: str


class Guard:
    def __init__(self, limits: LimitSettings, roles: Sequence[Role], swelling: Swelling) -> None:
        self.limits, self._roles, self.swelling = limits, roles, swelling
        self._bounds = [(getattr(limits, b[0]), *b) for b in _BOUNDS if getattr(limits, b[0]) is not None]
        self._read_s: dict[Role, float] = {}
        self._unread = set(roles)
        self._latest: dict[Role, float] = {}
        self._breached: set[Role] = set()
        self.events: list[Event] = []
        """For the caller to take."""

    @property
    def has_read_all(self) -> bool:
        """And found each inside its limits, or else tripped."""
        return not self._unread

    def forget_baseline(self) -> None:
        self.swelling.go_on_from({})
        self.events.append(Event("info", "baseline_moved", "--new-baseline: swelling counts from now"))

    def breaches(self, measurement: Measurement, *, cycler_excused: bool) -> list[Breach]:
        sample, found = measurement.sample, list[Breach]()
        arrived = Sample(sample.time_s, *measurement.raw)
        for role in self._roles:
            # This also catches a PC that stalled or slept, and then reads again.
            silent_s = sample.time_s - self._read_s.setdefault(role, sample.time_s)
            # A slow sensor's reading stands in several samples, but counts only when it arrives.
            field = FIELD_BY_ROLE[role]
            if None not in (getattr(sample, field), getattr(arrived, field)):
                self._read_s[role] = sample.time_s
                found += self._confirmed(role, sample)
            elif cycler_excused and role == "cycler":
                self._read_s[role] = sample.time_s
                self._unread.discard(role)
            if (longest_s := self.limits.max_silence_s) and silent_s > longest_s + 1e-6:
                what = "only a frozen" if role in measurement.frozen else "no"
                cause = f"the {role} gave {what} reading for {silent_s:.3g} s, past limits.max_silence_s"
                found.append(Breach("max_silence_s", f"{cause} = {longest_s:g}"))
        return found

    def _confirmed(self, role: Role, sample: Sample) -> list[Breach]:
        value = getattr(sample, FIELD_BY_ROLE[role])
        found = list(self._swollen(sample.time_s, value) if role == "gauge" else self._outside(role, sample))
        jumped = role in _JUMPS and abs(value - self._latest.get(role, math.inf)) > _JUMPS[role]
        is_lone = bool(found) and jumped and role not in self._breached
        self._latest[role] = value
        (self._breached.add if found else self._breached.discard)(role)
        if is_lone:
            message = f"the {role} has jumped past a limit, and trips if it stays there: {found[0].cause}"
            self.events.append(Event("warning", "reading_doubted", message))
            return []
        self._unread.discard(role)
        return found

    def _outside(self, role: Role, sample: Sample) -> Iterator[Breach]:
        for limit, key, field, unit, sign, upper in self._bounds:
            if (field == "temperature_c") == (role == "thermocouple"):
                value = getattr(sample, field)
                if sign * value > limit if upper else value < limit:
                    yield Breach(key, f"{field} = {value:.5g} {unit} is past limits.{key} = {limit:g}")

    def _swollen(self, time_s: float, expansion_um: float) -> Iterator[Breach]:
        swelling, most_um = self.swelling, self.limits.max_expansion_um
        if (moved_um := swelling.read(time_s, expansion_um)) and most_um:
            message = f"the gauge's zero has moved by {moved_um:+.0f} um, and the limit's baseline with it"
            self.events.append(Event("warning", "baseline_moved", message))
        if most_um and swelling.grown_um > most_um:
            yield Breach(
                "max_expansion_um",
                f"the cell is {swelling.grown_um:.1f} um thicker than at first, past limits.max_expansion_um "
                f"= {most_um:g} (if it is the gauge that has changed, see run --new-baseline)",
            )
        if swelling.um_per_min > (most_um_per_min := self.limits.max_expansion_um_per_min or math.inf):
            cause = f"the cell swelled by {swelling.um_per_min:.1f} um in a minute"
            yield Breach(
                "max_expansion_um_per_min",
                f"{cause}, past limits.max_expansion_um_per_min = {most_um_per_min:g}",
            )


def breaches_despite_the_probe(limits: LimitSettings, believed_c: float) -> Iterator[Breach]:
    """The one check that rests on the observer. It can only add a trip."""
    for key, sign in (("min_temperature_c", -1), ("max_temperature_c", 1)):
        limit_c = getattr(limits, key)
        if limit_c is not None and sign * (believed_c - limit_c) > _SECOND_OPINION_ERROR_K:
            cause = f"the thermocouple seems to be off the cell, which is at about {believed_c:.1f} C"
            yield Breach(key, f"{cause}, past limits.{key} = {limit_c:g}")
