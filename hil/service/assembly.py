"""Builds a bench's instruments and channels from its config."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from drivers import Instrument, catalogue
from drivers.control import Source, Stoppable
from drivers.links.pool import Links
from drivers.roles import SIMULATED, Role
from drivers.schedules.runner import Runner, check_within
from estimator import Cell, Event, Model
from estimator.measurands import THICKNESS
from hil.config.bench import ChannelSettings, Config
from hil.config.metadata import metadata_fields
from hil.config.observer import cell_named
from hil.control.cell_voltages import beyond_the_cell
from hil.control.charge_limit import ChargeLimit, ceiling_v
from hil.control.guard import Guard
from hil.control.latch import Latch
from hil.control.protocol_driver import ProtocolDriver
from hil.control.setpoint_check import SetpointCheck
from hil.control.step_checks import StepChecks
from hil.control.supervisor import Supervisor
from hil.control.swelling import Swelling
from hil.core.caveats import made_up_readings
from hil.core.clock import Clock, RealClock, SimulatedClock
from hil.core.errors import InputError
from hil.recording.resume import RecordedState
from hil.sampling.frozen import FrozenWatch
from hil.sampling.sampler import Rig, measurements
from hil.sampling.sensor import Sensor
from hil.service.channel import Channel, Continuity
from hil.service.observer_thread import Estimation
from sim_backends import SimulatedCell, SimulatedCycler, SimulatedGauge, SimulatedThermocouple
from sim_backends.emulators.device import Probes
from sim_backends.faults import FaultyProbes, planned

# Observers that start together fit together. Real channels must all the same, as they share their scans.
_STAGGER_S = 0.04
# The offset that a cycler's current may have: the lesser of these, unless the config states a larger one.
_OFFSET_C_RATE, _OFFSET_OF_LIMIT = 0.02, 0.1


@dataclass(frozen=True)
class Instruments:
    cell: Cell
    by_role: dict[Role, Instrument[Any]]
    simulated: SimulatedCell | None
    """If the cycler is simulated."""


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
    simulated = None
    if any(table.driver == SIMULATED for table in settings.instruments.values()):
        simulated = SimulatedCell(cell, settings.sim, clock.now_s)
        built = simulated_instruments(simulated, settings, clock)
    for role, table in settings.instruments.items():
        if role in built:
            continue
        try:
            built[role] = catalogue.build(role, table, links, built.get("cycler"))
        except ValueError as error:
            raise InputError(f"channels.{name}.{role}: {error}") from error
    return Instruments(cell, built, simulated if settings.cycler.driver == SIMULATED else None)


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
        self._warnings = {
            name: voltage_warning(name, config, built.cell) for name, built in self._instruments.items()
        }

    def channels(
        self,
        latch: Latch,
        recorded_states: Mapping[str, RecordedState],
        duration_s: float,
        new_baselines: Collection[str] = (),
    ) -> list[Channel]:
        channels, warm, period_s = [], set(), self._config.bench.period_s
        for name, settings in self._config.channels.items():
            instruments, clock = self._instruments[name], self._clocks[name]
            if settings.observer.name not in warm:
                warm.add(settings.observer.name)
                settings.observer.warm_up(instruments.cell)
            channels.append(
                build_channel(
                    name, settings, instruments, clock, latch, period_s, duration_s, recorded_states.get(name)
                )
            )
            if name in new_baselines:
                channels[-1].supervisor.guard.forget_baseline()
            if warning := made_up_readings(settings.drivers):
                channels[-1].opening_events.append(Event("warning", "simulated_readings", warning))
            if warning := self._warnings[name]:
                channels[-1].opening_events.append(Event("warning", "beyond_cell_limits", warning))
        return channels


def build_channel(
    name: str,
    settings: ChannelSettings,
    instruments: Instruments,
    clock: Clock,
    latch: Latch,
    period_s: float,
    duration_s: float,
    earlier: RecordedState | None = None,
) -> Channel:
    cell, tables, simulated, earlier = (
        instruments.cell,
        settings.instruments,
        instruments.simulated,
        earlier or RecordedState(),
    )
    if simulated and "sim" in earlier.progress:
        simulated.go_on_from(earlier.progress["sim"])
    sensors = [Sensor(role, instruments.by_role[role], tables[role], clock, period_s) for role in tables]
    description: dict[str, str | float | None] = {
        "cell": cell.name,
        "observer": settings.observer.name,
        **{role: tables[role].driver if role in tables else None for role in catalogue.DRIVERS},
        "gauge_measures": settings.measurand.name if settings.gauge else None,
        "period_s": period_s,
        "test": earlier.test,
        "first_seq": earlier.recorded.seqs.start if earlier.recorded else 0,
        "first_event_seq": earlier.recorded.event_seqs.start if earlier.recorded else 0,
        **metadata_fields(earlier.recorded.metadata if earlier.recorded else settings.metadata),
    }
    observer = settings.observer.build(cell, checks_probe=settings.depends_on_temperature)
    charge_limit = ChargeLimit(cell, settings.fast_charge, settings.limits, period_s)
    supervisor = _supervisor(name, settings, instruments, clock, latch, charge_limit, period_s, earlier)
    measurand, truth = settings.measurand, None
    if simulated:
        truth = simulated.truth if measurand is THICKNESS else partial(simulated.clamped_truth, measurand)
    rig = Rig(clock, sensors, truth, measurand)
    return Channel(
        name,
        description,
        Estimation(
            name,
            observer,
            charge_limit if observer.name == "adaptive" else None,
            recorded=bool(earlier.recorded),
        ),
        FrozenWatch(cell, measurand).over(measurements(rig, period_s, duration_s, earlier)),
        supervisor,
        Continuity(
            earlier=earlier,
            samples_to_relearn=earlier.samples_to_relearn(observer, settings.observer.gap_s),
            progress=lambda: (
                earlier.progress
                | {"test": earlier.test}
                | supervisor.progress()
                | ({"sim": simulated.progress()} if simulated else {})
            ),
        ),
        takes_commands=bool(settings.protocol and settings.protocol.mqtt_commands),
        time_is_simulated=clock.waits_for_us,
    )


def _supervisor(
    name: str,
    settings: ChannelSettings,
    instruments: Instruments,
    clock: Clock,
    latch: Latch,
    charge_limit: ChargeLimit,
    period_s: float,
    earlier: RecordedState,
) -> Supervisor:
    limits, cycler, protocol_driver, progress = (
        settings.limits,
        instruments.by_role["cycler"],
        None,
        earlier.progress,
    )
    if protocol := settings.protocol:
        assert isinstance(cycler, Source)
        assert limits.max_silence_s
        window, capacity_ah = limits.window(), instruments.cell.nominal_capacity_ah
        largest_a = max(window.max_charge_a, window.max_discharge_a)
        offset_a = min(_OFFSET_C_RATE * capacity_ah, _OFFSET_OF_LIMIT * largest_a)
        following = SetpointCheck(
            max(period_s, settings.cycler.period_s or 0, cycler.shortest_period_s),
            max(offset_a, 3 * (settings.observer.current_error_a or 0)),
        )
        runner, checks = Runner(protocol, window, capacity_ah), StepChecks(protocol, instruments.cell)
        protocol_driver = ProtocolDriver(
            cycler, runner, charge_limit, following, checks, clock, period_s, limits.max_silence_s
        )
        if progress.get("protocol"):
            protocol_driver.go_on_from(progress["protocol"], can_be_resumed=protocol.mqtt_commands)
        if earlier.run_goes_on and not instruments.simulated:
            latch.change(name, unfinished=True)
    stoppable = cycler if isinstance(cycler, Stoppable) and settings.may_switch_off else None
    swing_um = (
        Model(instruments.cell, 1).step(0, 0).expansion_um
        - Model(instruments.cell, 0).step(0, 0).expansion_um
    )
    swelling = Swelling(max(2 * swing_um, limits.max_expansion_um or math.inf), progress)
    guard = Guard(limits, list(settings.instruments), swelling, settings.measurand)
    return Supervisor(name, guard, latch, stoppable, protocol_driver, simulated=bool(instruments.simulated))
