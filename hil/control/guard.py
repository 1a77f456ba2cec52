"""Holds a channel's readings against its limits. It sees no estimate, and waits for nothing."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from drivers.roles import Role
from estimator import Sample
from hil.control.settings import LimitSettings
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


class Breach(NamedTuple):
    key: str
    cause: str


class Guard:
    def __init__(self, limits: LimitSettings, roles: Sequence[Role], first_um: float | None = None) -> None:
        self._limits, self._roles = limits, roles
        self._bounds = [(getattr(limits, b[0]), *b) for b in _BOUNDS if getattr(limits, b[0]) is not None]
        self._read_s: dict[Role, float] = {}
        self._unread = set(roles)
        self._last_minute = deque[tuple[float, float]]()
        self.first_um = first_um
        """A gauge's zero is arbitrary, so expansion counts from the run's first reading."""

    @property
    def has_read_all(self) -> bool:
        return not self._unread

    def breaches(self, measurement: Measurement, *, cycler_excused: bool) -> list[Breach]:
        sample = measurement.sample
        found = [
            Breach(key, f"{field} = {value:.5g} {unit} is past limits.{key} = {limit:g}")
            for limit, key, field, unit, sign, upper in self._bounds
            if (value := getattr(sample, field)) is not None
            and (sign * value > limit if upper else value < limit)
        ]
        if sample.expansion_um is not None:
            found += self._swelling(sample.time_s, sample.expansion_um)
        found += self._silence(sample, Sample(sample.time_s, *measurement.raw), cycler_excused)
        return found

    def _swelling(self, time_s: float, expansion_um: float) -> Iterator[Breach]:
        if self.first_um is None:
            self.first_um = expansion_um
        most_um, most_um_per_min = self._limits.max_expansion_um, self._limits.max_expansion_um_per_min
        if most_um and (grown_um := expansion_um - self.first_um) > most_um:
            cause = f"the cell is {grown_um:.1f} um thicker than at first, past limits.max_expansion_um"
            yield Breach("max_expansion_um", f"{cause} = {most_um:g}")
        if most_um_per_min:
            recent = self._last_minute
            recent.append((time_s, expansion_um))
            while len(recent) > 1 and recent[1][0] <= time_s - 60:
                recent.popleft()
            # A rise over less than a minute counts in full, but is not scaled up: that would scale up noise.
            rate = (expansion_um - recent[0][1]) / max(1.0, (time_s - recent[0][0]) / 60)
            if rate > most_um_per_min:
                cause = f"the cell swelled by {rate:.1f} um in a minute, past limits.max_expansion_um_per_min"
                yield Breach("max_expansion_um_per_min", f"{cause} = {most_um_per_min:g}")

    def _silence(self, sample: Sample, arrived: Sample, cycler_excused: bool) -> Iterator[Breach]:
        """A slow sensor's reading stands in several samples, but counts only when it arrives."""
        longest_s = self._limits.max_silence_s
        for role in self._roles:
            # This also catches a PC that stalled or slept, and then reads again.
            silent_s = sample.time_s - self._read_s.setdefault(role, sample.time_s)
            field = FIELD_BY_ROLE[role]
            if None not in (getattr(sample, field), getattr(arrived, field)) or (
                cycler_excused and role == "cycler"
            ):
                self._read_s[role] = sample.time_s
                self._unread.discard(role)
            if longest_s and silent_s > longest_s + 1e-6:
                cause = f"the {role} gave no reading for {silent_s:.3g} s, past limits.max_silence_s"
                yield Breach("max_silence_s", f"{cause} = {longest_s:g}")
