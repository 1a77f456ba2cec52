"""Holds a channel's readings against its limits. It sees no estimate, and waits for nothing."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from drivers.roles import Role
from estimator import Event, Sample
from estimator.measurands import THICKNESS, Measurand
from hil.config.control import LimitSettings
from hil.control.swelling import Swelling
from hil.core.fields import field_by_role
from hil.core.messages import Measurement, Report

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
_JUMP_K, _JUMP_UM = 2.0, 10.0
_USUAL_MOST_UM_PER_MIN = 30.0
_SECOND_OPINION_ERROR_K = 1.0


class Breach(NamedTuple):
    key: str
    cause: str


class Guard:
    def __init__(
        self,
        limits: LimitSettings,
        roles: Sequence[Role],
        swelling: Swelling,
        measurand: Measurand = THICKNESS,
    ) -> None:
        self.limits, self._roles, self.swelling = limits, roles, swelling
        self._measurand, self._fields = measurand, field_by_role(measurand)
        # What counts as a jump of a load cell goes by the rate that is allowed, as stiffnesses differ widely.
        most_per_min = None if measurand is THICKNESS else getattr(limits, f"max_{measurand.field}_per_min")
        self._per_um = most_per_min / _USUAL_MOST_UM_PER_MIN if most_per_min else measurand.usual_per_um
        self._jumps: dict[Role, float] = {"thermocouple": _JUMP_K, "gauge": _JUMP_UM * self._per_um}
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
        sample, now_s, found = measurement.sample, measurement.clock_s, list[Breach]()
        arrived = Sample(sample.time_s, *measurement.raw)
        for role in self._roles:
            # This also catches a PC that stalled or slept, and then reads again.
            silent_s = now_s - self._read_s.setdefault(role, now_s)
            # A slow sensor's reading stands in several samples, but counts only when it arrives.
            field = self._fields[role]
            is_read = None not in (getattr(sample, field), getattr(arrived, field))
            if role == "cycler" and (not is_read or self._lacks_the_current(sample)):
                is_read = False
                found += self._outside(role, sample)  # another program's row may have one of the two
            if is_read:
                self._read_s[role] = now_s
                found += self._confirmed(role, sample)
            elif role in measurement.excused:
                self._read_s[role], silent_s = now_s, 0.0
            elif cycler_excused and role == "cycler":
                self._read_s[role] = now_s
                self._unread.discard(role)
            if (longest_s := self.limits.max_silence_s) and silent_s > longest_s + 1e-6:
                what = "only a frozen" if role in measurement.frozen else "no"
                cause = f"the {role} gave {what} reading for {silent_s:.3g} s, past limits.max_silence_s"
                found.append(Breach("max_silence_s", f"{cause} = {longest_s:g}"))
        return found

    def _lacks_the_current(self, sample: Sample) -> bool:
        return sample.current_a is None and bool(self.limits.max_charge_a or self.limits.max_discharge_a)

    def _confirmed(self, role: Role, sample: Sample) -> list[Breach]:
        value = getattr(sample, self._fields[role])
        found = list(self._swollen(sample.time_s, value) if role == "gauge" else self._outside(role, sample))
        jumped = abs(value - self._latest.get(role, math.inf)) > self._jumps.get(role, math.inf)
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
            value = getattr(sample, field) if (field == "temperature_c") == (role == "thermocouple") else None
            if value is not None and (sign * value > limit if upper else value < limit):
                yield Breach(key, f"{field} = {value:.5g} {unit} is past limits.{key} = {limit:g}")

    def _swollen(self, time_s: float, reading: float) -> Iterator[Breach]:
        """A thickness counts from its first reading. A load cell has a true zero, and counts as it is."""
        swelling, measurand, key = self.swelling, self._measurand, f"max_{self._measurand.field}"
        most, most_per_min = getattr(self.limits, key), getattr(self.limits, f"{key}_per_min")
        moved_um = swelling.read(time_s, reading / self._per_um)
        if most and measurand is not THICKNESS:
            if reading > most:
                yield Breach(
                    key, f"{measurand.field} = {reading:.5g} {measurand.unit} is past limits.{key} = {most:g}"
                )
        elif most:
            if moved_um:
                message = f"the gauge's zero has moved by {moved_um:+.0f} um, and the baseline with it"
                self.events.append(Event("warning", "baseline_moved", message))
            if swelling.grown_um > most:
                yield Breach(
                    key,
                    f"the cell is {swelling.grown_um:.1f} um thicker than at first, past limits.{key} "
                    f"= {most:g} (if it is the gauge that has changed, see run --new-baseline)",
                )
        if (per_min := self._per_um * swelling.um_per_min) > (most_per_min or math.inf):
            what = "the cell swelled" if measurand is THICKNESS else f"the {measurand.name} rose"
            cause = f"{what} by {per_min:.1f} {measurand.unit} in a minute"
            yield Breach(f"{key}_per_min", f"{cause}, past limits.{key}_per_min = {most_per_min:g}")


def estimated_breaches(limits: LimitSettings, report: Report) -> Iterator[Breach]:
    """The checks that rest on the observer. They can only add a trip."""
    if (plated_ah := report.estimate.plated_ah or 0) > (limits.max_plated_ah or math.inf):
        cause = f"an estimated {plated_ah:.3g} Ah of lithium has plated"
        yield Breach("max_plated_ah", f"{cause}, past limits.max_plated_ah = {limits.max_plated_ah:g}")
    if (believed_c := report.feared_c) is None:
        return
    for key, sign in (("min_temperature_c", -1), ("max_temperature_c", 1)):
        limit_c = getattr(limits, key)
        if limit_c is not None and sign * (believed_c - limit_c) > _SECOND_OPINION_ERROR_K:
            cause = f"the thermocouple seems to be off the cell, which is at about {believed_c:.1f} C"
            yield Breach(key, f"{cause}, past limits.{key} = {limit_c:g}")
