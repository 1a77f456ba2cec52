"""Builds a bench's channels from its config."""

from hil.channel import Channel
from hil.clock import SimulatedClock
from hil.config import ChannelSettings, Config
from hil.observers import cell_named
from hil.sampling import Rig, measurements
from sim_backends import SimulatedCell, SimulatedCycler, SimulatedGauge, SimulatedThermocouple


def build_channels(config: Config, speed: float, duration_s: float) -> list[Channel]:
    return [
        _channel(name, settings, config.bench.period_s, speed, duration_s)
        for name, settings in config.channels.items()
    ]


def _channel(
    name: str, settings: ChannelSettings, period_s: float, speed: float, duration_s: float
) -> Channel:
    cell = cell_named(settings.cell, f"channels.{name}.cell")
    settings.observer.warm_up(cell)
    clock = SimulatedClock(speed)
    simulated = SimulatedCell(cell, settings.sim, clock.now_s)
    rig = Rig(
        clock,
        SimulatedCycler(simulated),
        SimulatedGauge(simulated) if settings.gauge else None,
        SimulatedThermocouple(simulated) if settings.thermocouple else None,
        simulated.truth,
    )
    description: dict[str, str | float | None] = {
        "cell": cell.name,
        "observer": settings.observer.name,
        "cycler": settings.cycler.driver,
        "gauge": settings.gauge.driver if settings.gauge else None,
        "thermocouple": settings.thermocouple.driver if settings.thermocouple else None,
        "period_s": period_s,
    }
    return Channel(name, description, settings.observer.build(cell), measurements(rig, period_s, duration_s))
