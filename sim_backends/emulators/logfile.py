"""The text export that BioLogic's software writes as a test runs."""

import time

from sim_backends.emulators.device import Device, Table
from sim_backends.probes import Probes

HEADER = (
    "BT-Lab ASCII FILE\r\nNb header lines : 3\r\n"
    "Ns\ttime/s\tEcell/V\tI/mA\tTemperature/°C\tAnalog IN 1/V\t\r\n"
).encode("cp1252")


class Logfile(Device):
    medium = "file"
    prints_every_s = 0.1
    gauge_input = "Analog IN 1/V"

    def __init__(self, probes: Probes) -> None:
        super().__init__(probes)
        self._began_s = time.monotonic()

    def settings(self, role: str) -> Table:
        return {}

    def answer(self, request: bytes) -> bytes:
        probes = self.probes
        readings = [probes.voltage_v(), 1000 * probes.current_a(), probes.temperature_c(), self.gauge_v()]
        cells = ["NaN" if self.sensor_open else f"{value:.7E}" for value in readings]
        return "\t".join(["0", f"{time.monotonic() - self._began_s:.6E}", *cells]).encode() + b"\r\n"
