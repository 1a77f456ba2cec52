"""The three driver interfaces, reading a simulated cell."""

from dataclasses import dataclass

from drivers import Cycler, CyclerReading, Gauge, Thermocouple
from sim_backends.cell import SimulatedCell


@dataclass
class SimulatedCycler(Cycler):
    cell: SimulatedCell

    async def read(self) -> CyclerReading:
        return CyclerReading(self.cell.current_a(), self.cell.voltage_v())


@dataclass
class SimulatedGauge(Gauge):
    cell: SimulatedCell

    async def read(self) -> float:
        return self.cell.expansion_um()


@dataclass
class SimulatedThermocouple(Thermocouple):
    cell: SimulatedCell

    async def read(self) -> float:
        return self.cell.temperature_c()
