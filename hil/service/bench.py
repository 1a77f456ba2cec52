"""What a bench's channels share as they come and go: its links, its beat, its latch and its claims."""

import logging
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from drivers.links.pool import Links
from drivers.roles import SIMULATED
from estimator import Event
from hil.config.bench import ChannelSettings, Config
from hil.control.claims import TAKEN, Claims
from hil.control.latch import Latch
from hil.control.memory import catch_up
from hil.control.switch_off import NOT_SEEN_OFF, not_switchable
from hil.core.caveats import made_up_readings
from hil.core.clock import Beat, Clock, RealClock, SimulatedClock
from hil.recording.resume import RecordedState
from hil.service.assembly import Instruments, build_channel, build_instruments, voltage_warning
from hil.service.channel import Channel

# Observers that start together fit together. Real channels must all the same, as they share their scans.
_STAGGER_S = 0.04


@dataclass
class Parts:
    """Of one channel. Its claim outlasts its end, so that no other service drives a cell that was stopped."""

    name: str
    config: Config
    instruments: Instruments
    clock: Clock
    links: Links
    warning: str | None
    owns_cycler: bool = True
    claim: str | None = None

    @property
    def settings(self) -> ChannelSettings:
        return self.config.channels[self.name]


class Bench:
    """Every fault in its config shows as it is made, before the slow work of loading the observers."""

    latch: Latch

    def __init__(self, config: Config, speed: float, claims: Claims) -> None:
        self.config, self.speed, self.claims, self.links = config, speed, claims, Links()
        self._beat, self._warm = Beat(config.bench.period_s), set[str]()
        self.parts = {
            name: self.parts_of(name, config, self.links.lease(), index * _STAGGER_S)
            for index, name in enumerate(config.channels)
        }

    def parts_of(self, name: str, config: Config, links: Links, delay_s: float = 0.0) -> Parts:
        """InputError if they cannot be built. Nothing is connected yet."""
        settings = config.channels[name]
        is_simulated = self.config.simulated and set(settings.drivers.values()) == {SIMULATED}
        clock = SimulatedClock(self.speed, delay_s) if is_simulated else RealClock(self._beat)
        instruments = build_instruments(name, settings, links, clock)
        return Parts(
            name,
            config.model_copy(update={"channels": {name: settings}}),
            instruments,
            clock,
            links,
            voltage_warning(name, config, instruments.cell),
        )

    def get_ready(self, parts: Parts) -> None:
        """Loads its observer, and claims its cycler. It blocks."""
        observer, cycler = parts.settings.observer, parts.settings.cycler_address
        if observer.name not in self._warm:
            observer.warm_up(parts.instruments.cell)
            self._warm.add(observer.name)
        if self.latch.is_driven_elsewhere(parts.name):
            parts.owns_cycler = False
        elif cycler and parts.settings.may_switch_off:
            parts.owns_cycler = self.claims.take(cycler)
            parts.claim = cycler if parts.owns_cycler else None

    def give_up(self, parts: Parts) -> None:
        if parts.claim:
            self.claims.give_up(parts.claim)

    def channel(self, parts: Parts, earlier: RecordedState, duration_s: float, *, armed: bool) -> Channel:
        # What a second copy sees must not be held against the channel of the first.
        name, latch = parts.name, self.latch if parts.owns_cycler else Latch([])
        latch.change(name)  # which makes room for it in the file
        channel = build_channel(
            *(name, parts.settings, parts.instruments, parts.clock, latch),
            *(self.config.bench.period_s, duration_s, earlier),
            armed=armed,
            owns_cycler=parts.owns_cycler,
        )
        warnings = {
            "simulated_readings": made_up_readings(parts.settings.drivers),
            "beyond_cell_limits": parts.warning,
            "cycler_taken": None
            if parts.owns_cycler
            else f"{TAKEN}, so this one only monitors, and never switches it",
        }
        channel.opening_events += [Event("warning", code, text) for code, text in warnings.items() if text]
        return channel

    def first_channels(
        self,
        latch: Latch,
        recorded_states: Mapping[str, RecordedState],
        duration_s: float,
        *,
        arm: bool = False,
        new_baselines: Collection[str] = (),
    ) -> list[Channel]:
        self.latch = latch
        latch.follow({name: parts.settings.cycler_address for name, parts in self.parts.items()})
        states = {name: recorded_states.get(name, RecordedState()) for name in self.parts}
        for name, parts in self.parts.items():
            self.get_ready(parts)
            catch_up(states[name].progress, latch[name], states[name].test)
        armed = self._armed(states) if arm else ()
        channels = [
            self.channel(parts, states[name], duration_s, armed=name in armed)
            for name, parts in self.parts.items()
        ]
        for channel in channels:
            if channel.name in new_baselines:
                channel.supervisor.guard.forget_baseline()
        for event in self._strays(arm=arm):
            if channels:
                channels[0].opening_events.append(event)
            else:
                logging.getLogger(__name__).warning("%s", event.message)
        return channels

    def _armed(self, states: Mapping[str, RecordedState]) -> set[str]:
        """--arm names no channel, so it clears a trip only where it can mean nothing else."""
        names = {name for name, state in states.items() if not state.progress.get("stopped")}
        tripped = {name for name in names if self.latch[name].trip}
        goes_on = any(
            self.parts[name].settings.protocol
            and (
                self.latch[name].unfinished or states[name].run_goes_on or "protocol" in states[name].progress
            )
            and states[name].progress.get("protocol", {"step": True})["step"]
            for name in names - tripped
        )
        return names - tripped if goes_on or len(tripped) > 1 else names

    def _strays(self, *, arm: bool) -> list[Event]:
        """Of outputs that may be on, and belong to no channel of this config."""
        events = [
            not_switchable(armed=arm, why=f"{why}, so an output is in doubt") for why in self.latch.unreadable
        ]
        for name in self.latch.left_on():
            if name not in self.parts:
                where = " at ".join(dict.fromkeys(filter(None, (name, self.latch[name].cycler))))
                events.append(not_switchable(armed=arm, why=f"for {where}, {NOT_SEEN_OFF}"))
                if arm:
                    self.latch.change(name, off_owed=False, run=None)
        return events
