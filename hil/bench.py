"""Builds a bench's instruments and channels from its config."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from drivers import Instrument, catalogue
from drivers.control import Source, Stoppable
from drivers.links.pool import Links
from drivers.protocols.runner import Runner, check_within
from drivers.roles import Role
from estimator import Cell
from hil.channel import Channel
from hil.clock import Clock, RealClock, SimulatedClock
from hil.config import ChannelSettings, Config
from hil.control.charge_limit import ChargeLimit
from hil.control.guard import Guard
from hil.control.latch import Latch
from hil.control.pilot import Pilot
from hil.control.supervisor import Supervisor
from hil.errors import InputError
from hil.estimation import Estimation
from hil.observers import cell_named
from hil.sampling import Rig, measurements
from hil.sensor import Sensor
from sim_backends import SimulatedCell, SimulatedCycler, SimulatedGauge, SimulatedThermocouple

_SIMULATED = {"cycler": SimulatedCycler, "gauge": SimulatedGauge, "thermocouple": SimulatedThermocouple}


@dataclass(frozen=True)
class Instruments:
    cell: Cell
    by_role: dict[Role, Instrument[Any]]
    truth: Callable[[], Mapping[str, float]] | None


def build_instruments(name: str, settings: ChannelSettings, links: Links, clock: Clock) -> Instruments:
    """Nothing is connected yet."""
    cell = cell_named(settings.cell, f"channels.{name}.cell")
    if settings.protocol:
        try:
            check_within(settings.protocol, settings.limits.window(), cell.nominal_capacity_ah)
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
    return Instruments(
        cell, built, simulated.truth if simulated and settings.cycler.driver == catalogue.SIMULATED else None
    )


def build_channels(
    config: Config, links: Links, latch: Latch, speed: float, duration_s: float
) -> list[Channel]:
    clocks: dict[str, Clock] = {
        name: SimulatedClock(speed) if config.simulated else RealClock() for name in config.channels
    }
    # Every fault in the config shows before the slow work of loading the observers.
    instruments = {
        name: build_instruments(name, settings, links, clocks[name])
        for name, settings in config.channels.items()
    }
    for observer, cell in {
        s.observer.name: (s.observer, instruments[n].cell) for n, s in config.channels.items()
    }.values():
        observer.warm_up(cell)
    return [
        build_channel(
            name, settings, instruments[name], clocks[name], latch, config.bench.period_s, duration_s
        )
        for name, settings in config.channels.items()
    ]


def build_channel(
    name: str,
    settings: ChannelSettings,
    instruments: Instruments,
    clock: Clock,
    latch: Latch,
    period_s: float,
    duration_s: float,
) -> Channel:
    cell, tables, limits = instruments.cell, settings.instruments, settings.limits
    sensors = [Sensor(role, instruments.by_role[role], tables[role], clock, period_s) for role in tables]
    description: dict[str, str | float | None] = {
        "cell": cell.name,
        "observer": settings.observer.name,
        **{role: tables[role].driver if role in tables else None for role in catalogue.DRIVERS},
        "period_s": period_s,
    }
    charge_limit, cycler, pilot = (
        ChargeLimit(cell, settings.fast_charge, limits, period_s),
        instruments.by_role["cycler"],
        None,
    )
    if settings.protocol:
        assert isinstance(cycler, Source)
        assert limits.max_silence_s
        runner = Runner(settings.protocol, limits.window(), cell.nominal_capacity_ah)
        pilot = Pilot(cycler, runner, charge_limit, clock, period_s, limits.max_silence_s)
    stoppable = cycler if isinstance(cycler, Stoppable) and (pilot or limits.stop_cycler) else None
    simulated = settings.cycler.driver == catalogue.SIMULATED
    return Channel(
        name,
        description,
        Estimation(
            settings.observer.build(cell), charge_limit if settings.observer.name == "adaptive" else None
        ),
        measurements(Rig(clock, sensors, instruments.truth), period_s, duration_s),
        Supervisor(name, Guard(limits, list(tables)), latch, stoppable, pilot, simulated=simulated),
        paced_by_us=clock.waits_for_us,
        takes_commands=bool(settings.protocol and settings.protocol.mqtt_commands),
    )
