"""Builds one channel, and its instruments, from its table in the config."""

import math
from collections.abc import AsyncGenerator
from dataclasses import dataclass
from functools import partial
from typing import Any

from drivers import Instrument, catalogue
from drivers.control import Source, Stoppable
from drivers.links.pool import Links
from drivers.roles import SIMULATED, Role
from drivers.schedules.runner import Runner, check_within
from drivers.streams import Stream, Wiring
from estimator import Cell, Model, Observer
from estimator.measurands import THICKNESS, Measurand
from hil.config.bench import ChannelSettings, Config
from hil.config.metadata import metadata_fields
from hil.config.observer import cell_named
from hil.control.capacity_end import CapacityEnd
from hil.control.cell_voltages import beyond_the_cell
from hil.control.charge_limit import ChargeLimit, ceiling_v
from hil.control.guard import Guard
from hil.control.latch import Latch
from hil.control.memory import Memory
from hil.control.protocol_driver import ProtocolDriver
from hil.control.setpoint_check import SetpointCheck
from hil.control.step_checks import StepChecks
from hil.control.supervisor import Supervisor
from hil.control.swelling import Swelling
from hil.core.clock import Clock, SimulatedClock
from hil.core.errors import InputError, RunError
from hil.core.messages import Backlog, Measurement
from hil.core.own_observer import OwnObserver
from hil.recording.resume import RecordedState
from hil.sampling.frozen import FrozenWatch
from hil.sampling.sampler import Rig, measurements
from hil.sampling.sensor import Sensor
from hil.sampling.streamed import Streamed
from hil.service.channel import Channel, Continuity
from hil.service.observer_thread import Estimation
from sim_backends import (
    SimulatedCell,
    SimulatedCycler,
    SimulatedGauge,
    SimulatedThermocouple,
    SimulationError,
)
from sim_backends.faults import FaultyProbes, planned
from sim_backends.probes import Probes

_OWN_MAY_LAG_S, _OWN_LONGEST_STEP_S = 5.0, 15.0
# The offset that a cycler's current may have: the lesser of these, unless the config states a larger one.
_OFFSET_C_RATE, _OFFSET_OF_LIMIT = 0.02, 0.1


@dataclass(frozen=True)
class Instruments:
    cell: Cell
    by_role: dict[Role, Instrument[Any]]
    simulated: SimulatedCell | None
    """If the cycler is simulated."""
    stream: Stream | None = None
    """In place of a cycler and its inputs."""
    own_observer: Observer | OwnObserver | None = None
    """It is made with them, so that a fault in it shows before anything starts."""


def build_instruments(name: str, settings: ChannelSettings, links: Links, clock: Clock) -> Instruments:
    """Nothing is connected yet."""
    cell = cell_named(settings.cell, f"channels.{name}.cell")
    if settings.gauge and (refusal := cell.refusal_of(settings.measurand)):
        raise InputError(f"channels.{name}: {refusal}")
    settings.observer.check_against(cell, f"channels.{name}.observer.expansion_zero_um")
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
    simulated, stream, streamed = None, None, settings.streamed
    if any(table.driver == SIMULATED for table in settings.instruments.values()):
        try:
            simulated = SimulatedCell(cell, settings.sim, clock.now_s, settings.cell)
        except SimulationError as error:
            raise InputError(f"channels.{name}.sim: {error}") from error
        built = simulated_instruments(simulated, settings, clock)
    for role, table in settings.instruments.items():
        try:
            if role == "cycler" and role in streamed:
                gap_s = settings.observer.gap_s if "gap_s" in settings.observer.model_fields_set else None
                stream = catalogue.build_stream(
                    table, Wiring(streamed.get("gauge"), streamed.get("thermocouple"), gap_s)
                )
            elif role not in built and role not in streamed:
                built[role] = catalogue.build(role, table, links, built.get("cycler"))
        except ValueError as error:
            raise InputError(f"channels.{name}.{role}: {error}") from error
    return Instruments(
        cell,
        built,
        simulated if settings.cycler.driver == SIMULATED else None,
        stream,
        settings.observer.build(cell) if settings.observer.is_own else None,
    )


def simulated_instruments(
    plant: Probes, settings: ChannelSettings, clock: Clock
) -> dict[Role, Instrument[Any]]:
    """The channel's simulated roles, which read `plant` through the faults in its `sim` table."""
    if faults := [planned(text) for text in settings.sim.faults]:
        plant = FaultyProbes(plant, faults, clock.now_s, settings.sim.temperature_noise_k)
    instruments: dict[Role, Instrument[Any]] = {
        "cycler": SimulatedCycler(plant),
        "gauge": SimulatedGauge(plant, settings.measurand.name),
        "thermocouple": SimulatedThermocouple(plant),
    }
    return {role: instruments[role] for role, driver in settings.drivers.items() if driver == SIMULATED}


def voltage_warning(name: str, config: Config, cell: Cell) -> str | None:
    """Of a voltage far outside the cell file's. From version 2 of the config on, it is an InputError."""
    settings = config.channels[name]
    if not (settings.protocol and (fault := beyond_the_cell(settings.protocol, settings.limits, cell))):
        return None
    if config.version > 1:
        raise InputError(f"channels.{name}.control: {fault}")
    return f"THIS MAY HARM THE CELL: {fault}. With version = 2, the config would be refused"


def build_channel(
    name: str,
    settings: ChannelSettings,
    instruments: Instruments,
    clock: Clock,
    latch: Latch,
    period_s: float,
    duration_s: float,
    earlier: RecordedState | None = None,
    *,
    armed: bool = False,
    owns_cycler: bool = True,
) -> Channel:
    cell, tables, simulated, earlier = (
        instruments.cell,
        settings.instruments,
        instruments.simulated,
        earlier or RecordedState(),
    )
    if simulated and "sim" in earlier.progress:
        simulated.go_on_from(earlier.progress["sim"])
    polled = instruments.by_role
    sensors = [Sensor(role, polled[role], tables[role], clock, period_s) for role in tables if role in polled]
    description: dict[str, str | float | None] = {
        "cell": cell.name,
        "observer": settings.observer.name,
        **{role: tables[role].driver if role in tables else None for role in catalogue.DRIVERS},
        "gauge_measures": settings.measurand.name if settings.gauge else None,
        "period_s": None if instruments.stream else period_s,
        "test": earlier.test,
        "first_seq": earlier.recorded.seqs.start if earlier.recorded else 0,
        "first_event_seq": earlier.recorded.event_seqs.start if earlier.recorded else 0,
        **metadata_fields(earlier.recorded.metadata if earlier.recorded else settings.metadata),
    }
    observer = instruments.own_observer or settings.observer.build(
        cell, checks_probe=settings.depends_on_temperature
    )
    may_lag_s = math.inf
    if isinstance(observer, OwnObserver):  # it is waited for only where time has no pace of its own
        may_lag_s = (
            math.inf if isinstance(clock, SimulatedClock) and clock.speed == math.inf else _OWN_MAY_LAG_S
        )
        observer.patience_s = min(may_lag_s, _OWN_LONGEST_STEP_S)
    if "gauge" in polled:
        observer.expect_gauge()
    charge_limit = ChargeLimit(cell, settings.fast_charge, settings.limits, period_s)
    cycler, protocol_driver = polled.get("cycler"), None
    if settings.protocol and owns_cycler:
        protocol_driver = _protocol_driver(settings, instruments, clock, charge_limit, period_s)
        _go_on(protocol_driver, earlier, was_left_on=latch[name].off_owed)
        if earlier.run_goes_on and not simulated:
            latch.change(name, unfinished=True)
    supervisor = Supervisor(
        _guard(settings, cell, earlier),
        Memory(name, latch, settings.cycler_address, earlier.test, earlier.progress.get("revision", 0)),
        cycler if isinstance(cycler, Stoppable) and settings.may_switch_off and owns_cycler else None,
        protocol_driver,
        simulated=bool(simulated),
        armed=armed,
        is_stopped=earlier.progress.get("stopped", False),
    )
    measurand = settings.measurand
    rig = Rig(clock, sensors, partial(_truth, name, simulated, measurand) if simulated else None, measurand)
    source: AsyncGenerator[Measurement | Backlog, None]
    source = polls = FrozenWatch(cell, measurand).over(
        measurements(rig, period_s, duration_s, RecordedState() if instruments.stream else earlier)
    )
    streamed = None
    if instruments.stream:
        # With no limit that rests on it, the rows are left as `replay` reads them.
        frozen = FrozenWatch(cell, measurand) if settings.limits.max_silence_s else None
        streamed = Streamed(instruments.stream, settings.streamed, polls, clock, period_s, earlier, frozen)
        source = streamed.measurements()
    channel = Channel(
        name,
        description,
        Estimation(
            name,
            observer,
            charge_limit if observer.name == "adaptive" else None,
            recorded=bool(earlier.recorded),
            may_lag_s=may_lag_s,
        ),
        source,
        supervisor,
        Continuity(
            earlier=earlier,
            samples_to_relearn=earlier.samples_to_relearn(observer, settings.observer.gap_s),
            progress=lambda: (
                earlier.progress
                | supervisor.progress()
                | ({"sim": simulated.progress()} if simulated else {})
                | ({"stream": streamed.place} if streamed else {})
            ),
        ),
        takes_commands=bool(settings.protocol and settings.protocol.mqtt_commands),
        time_is_simulated=clock.waits_for_us,
    )
    channel.streamed = streamed
    return channel


def _truth(name: str, simulated: SimulatedCell, measurand: Measurand) -> dict[str, float]:
    """Every sample asks for it, so this is where a failed solver ends its channel."""
    try:
        return simulated.truth() if measurand is THICKNESS else simulated.clamped_truth(measurand)
    except SimulationError as error:
        raise RunError(f"{name}: {error}") from error


def _protocol_driver(
    settings: ChannelSettings,
    instruments: Instruments,
    clock: Clock,
    charge_limit: ChargeLimit,
    period_s: float,
) -> ProtocolDriver:
    protocol, limits, cycler, cell = (
        settings.protocol,
        settings.limits,
        instruments.by_role["cycler"],
        instruments.cell,
    )
    assert isinstance(cycler, Source)
    assert protocol
    assert limits.max_silence_s
    window, capacity_ah = limits.window(), cell.nominal_capacity_ah
    largest_a = max(window.max_charge_a, window.max_discharge_a)
    offset_a = min(_OFFSET_C_RATE * capacity_ah, _OFFSET_OF_LIMIT * largest_a)
    following = SetpointCheck(
        max(period_s, settings.cycler.period_s or 0, cycler.shortest_period_s),
        max(offset_a, 3 * (settings.observer.current_error_a or 0)),
    )
    capacity_end, checks = CapacityEnd(cell), StepChecks(protocol, cell)
    runner = Runner(protocol, window, capacity_ah, capacity_end.has_faded)
    return ProtocolDriver(
        cycler, runner, charge_limit, following, checks, capacity_end, clock, period_s, limits.max_silence_s
    )


def _go_on(protocol_driver: ProtocolDriver, earlier: RecordedState, *, was_left_on: bool) -> None:
    if progress := earlier.progress.get("protocol"):
        if was_left_on and earlier.last and not progress["paused"]:  # which format 3 did not note
            last = {"on_unix_s": earlier.last.unix_time_s, "on_a": earlier.last.sample.current_a or 0.0}
            progress = last | progress
        protocol_driver.go_on_from(progress)


def _guard(settings: ChannelSettings, cell: Cell, earlier: RecordedState) -> Guard:
    swing_um = Model(cell, 1).step(0, 0).expansion_um - Model(cell, 0).step(0, 0).expansion_um
    swelling = Swelling(max(2 * swing_um, settings.limits.max_expansion_um or math.inf), earlier.progress)
    return Guard(settings.limits, list(settings.instruments), swelling, settings.measurand)
