"""Builds a bench's instruments and channels from its config."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from drivers import Instrument, catalogue
from drivers.control import Source, Stoppable
from drivers.links.pool import Links
from drivers.protocols.runner import Runner, check_within
from drivers.roles import Role
from estimator import Cell
from hil.channel import Channel, Live
from hil.clock import Clock, RealClock, SimulatedClock
from hil.config import ChannelSettings, Config
from hil.control.charge_limit import ChargeLimit, ceiling_v
from hil.control.guard import Guard
from hil.control.latch import Latch
from hil.control.pilot import Pilot
from hil.control.supervisor import Supervisor
from hil.errors import InputError
from hil.estimation import Estimation
from hil.observers import cell_named
from hil.recording.resume import Past
from hil.sampling import Rig, measurements
from hil.sensor import Sensor
from sim_backends import SimulatedCell, SimulatedCycler, SimulatedGauge, SimulatedThermocouple

_SIMULATED = {"cycler": SimulatedCycler, "gauge": SimulatedGauge, "thermocouple": SimulatedThermocouple}
# Observers that start together fit together. Real channels must all the same, as they share their scans.
_STAGGER_S = 0.04


@dataclass(frozen=True)
class Instruments:
    cell: Cell
    by_role: dict[Role, Instrument[Any]]
    simulated: SimulatedCell | None
    """If the cycler is simulated."""


def build_instruments(name: str, settings: ChannelSettings, links: Links, clock: Clock) -> Instruments:
    """Nothing is connected yet."""
    cell = cell_named(settings.cell, f"channels.{name}.cell")
    if settings.protocol:
        try:
            check_within(
                settings.protocol,
                settings.limits.window(),
                cell.nominal_capacity_ah,
                ceiling_v(cell, settings.limits),
            )
        except ValueError as error:
            raise InputError(f"channels.{name}.control: {error}") from error
    built: dict[Role, Any] = {}
    simulated = None
    for role, table in settings.instruments.items():
        if table.driver == catalogue.SIMULATED:
            simulated = simulated or SimulatedCell(cell, settings.sim, clock.now_s)
            built[role] = _SIMULATED[role](simulated)
            continue
        try:
            built[role] = catalogue.build(role, table, links, built.get("cycler"))
        except ValueError as error:
            raise InputError(f"channels.{name}.{role}: {error}") from error
    return Instruments(cell, built, simulated if settings.cycler.driver == catalogue.SIMULATED else None)


class Bench:
    """Every fault in its config shows as it is made, before the slow work of loading the observers."""

    def __init__(self, config: Config, links: Links, speed: float) -> None:
        self._config = config
        self._clocks: dict[str, Clock] = {
            name: SimulatedClock(speed, index * _STAGGER_S) if config.simulated else RealClock()
            for index, name in enumerate(config.channels)
        }
        self._instruments = {
            name: build_instruments(name, settings, links, self._clocks[name])
            for name, settings in config.channels.items()
        }

    def channels(self, latch: Latch, pasts: Mapping[str, Past], duration_s: float) -> list[Channel]:
        channels, warm, period_s = [], set(), self._config.bench.period_s
        for name, settings in self._config.channels.items():
            instruments, clock = self._instruments[name], self._clocks[name]
            if settings.observer.name not in warm:
                warm.add(settings.observer.name)
                settings.observer.warm_up(instruments.cell)
            channels.append(
                build_channel(
                    name, settings, instruments, clock, latch, period_s, duration_s, pasts.get(name)
                )
            )
        return channels


def build_channel(
    name: str,
    settings: ChannelSettings,
    instruments: Instruments,
    clock: Clock,
    latch: Latch,
    period_s: float,
    duration_s: float,
    past: Past | None = None,
) -> Channel:
    cell, tables, simulated, past = (
        instruments.cell,
        settings.instruments,
        instruments.simulated,
        past or Past(),
    )
    if simulated and "sim" in past.progress:
        simulated.go_on_from(past.progress["sim"])
    sensors = [Sensor(role, instruments.by_role[role], tables[role], clock, period_s) for role in tables]
    description: dict[str, str | float | None] = {
        "cell": cell.name,
        "observer": settings.observer.name,
        **{role: tables[role].driver if role in tables else None for role in catalogue.DRIVERS},
        "period_s": period_s,
    }
    observer = settings.observer.build(cell)
    charge_limit = ChargeLimit(cell, settings.fast_charge, settings.limits, period_s)
    supervisor = _supervisor(name, settings, instruments, clock, latch, charge_limit, period_s, past)
    return Channel(
        name,
        description,
        Estimation(
            name,
            observer,
            charge_limit if observer.name == "adaptive" else None,
            recorded=bool(past.recorded),
        ),
        measurements(Rig(clock, sensors, simulated.truth if simulated else None), period_s, duration_s, past),
        Live(
            supervisor,
            takes_commands=bool(settings.protocol and settings.protocol.mqtt_commands),
            past=past,
            lessons=past.lessons(observer, settings.observer.gap_s),
            progress=lambda: (
                past.progress | supervisor.progress() | ({"sim": simulated.progress()} if simulated else {})
            ),
        ),
        paced_by_us=clock.waits_for_us,
    )


def _supervisor(
    name: str,
    settings: ChannelSettings,
    instruments: Instruments,
    clock: Clock,
    latch: Latch,
    charge_limit: ChargeLimit,
    period_s: float,
    past: Past,
) -> Supervisor:
    limits, cycler, pilot, progress = settings.limits, instruments.by_role["cycler"], None, past.progress
    if protocol := settings.protocol:
        assert isinstance(cycler, Source)
        assert limits.max_silence_s
        runner = Runner(protocol, limits.window(), instruments.cell.nominal_capacity_ah)
        pilot = Pilot(cycler, runner, charge_limit, clock, period_s, limits.max_silence_s)
        if progress.get("protocol"):
            pilot.go_on_from(progress["protocol"], can_be_resumed=protocol.mqtt_commands)
        if past.run_goes_on and not instruments.simulated:
            latch.change(name, unfinished=True)
    stoppable = cycler if isinstance(cycler, Stoppable) and (pilot or limits.stop_cycler) else None
    guard = Guard(limits, list(settings.instruments), progress.get("first_um"))
    return Supervisor(name, guard, latch, stoppable, pilot, simulated=bool(instruments.simulated))
