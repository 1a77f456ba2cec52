"""The three driver interfaces, reading a simulated cell."""

from dataclasses import dataclass

from drivers import CyclerReading, Gauge, Thermocouple
from drivers.control import REST, Setpoint, Source, Window
from sim_backends.probes import Probes, gauge_reading
from sim_backends.source import drive_of


@dataclass
class SimulatedCycler(Source):
    cell: Probes

    async def read(self) -> CyclerReading:
        return CyclerReading(self.cell.current_a(), self.cell.voltage_v())

    async def prepare(self, window: Window, *, take_over: bool) -> None:
        await self.switch_off()

    async def apply(self, setpoint: Setpoint) -> None:
        self.cell.drive(*drive_of(setpoint))

    async def switch_off(self) -> None:
        await self.apply(REST)


@dataclass
class SimulatedGauge(Gauge):
    cell: Probes
    measures: str = "thickness"

    async def read(self) -> float:
        return gauge_reading(self.cell, self.measures)


@dataclass
class SimulatedThermocouple(Thermocouple):
    cell: Probes

    async def read(self) -> float:
        return self.cell.temperature_c()
