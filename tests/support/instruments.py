"""Drivers on emulated and scripted instruments."""

import asyncio
import itertools
from contextlib import aclosing, asynccontextmanager

from drivers import InstrumentError
from drivers.catalogue import DRIVERS
from drivers.control import Window
from drivers.links.pool import Links
from hil.config.bench import ChannelSettings
from hil.core.clock import RealClock
from hil.sampling.sensor import raw_and_corrected
from hil.service.assembly import build_instruments
from sim_backends.emulators.bench import emulated

WIRED = [
    (role, driver)
    for role, drivers in DRIVERS.items()
    for driver in drivers
    if driver not in ("aux", "logfile", "mqtt")
]
WITH_AUX = ("arbin", "neware", "maccor")
# One last digit of each, as a cycler's amps and volts, a gauge's µm or a thermocouple's K.
RESOLUTION = {
    "cycler": {
        "keithley": 1e-6,
        "arbin": 1e-6,
        "neware": 1e-4,
        "maccor": 1e-5,
        "scpi": 1e-3,
        "logfile": 1e-6,
    },
    "gauge": {"keyence": 0.1, "mitutoyo": 1, "daq": 1e-5, "aux": 0.01, "line": 0.1},
    "thermocouple": {"daq": 1e-6, "modbus": 0.1, "aux": 0.01, "line": 0.01},
}
WINDOW = Window(min_voltage_v=2.7, max_voltage_v=4.25, max_charge_a=6, max_discharge_a=4)


class SteadyProbes:
    def __init__(
        self, current_a=-1.2345678, voltage_v=3.7654321, temperature_c=-5.4321, expansion_um=-123.456
    ):
        self.values = locals()

    def __getattr__(self, name):
        return lambda: self.values[name]


class DrivenProbes(SteadyProbes):
    """Notes each voltage, least current and most current that the cycler puts out."""

    def __init__(self):
        super().__init__()
        self.drives = []

    def drive(self, *drive):
        self.drives.append(drive)


class CountingProbes:
    """Never the same value twice, and no volts that could pass for amps."""

    def __init__(self):
        amps, volts, micrometres = (itertools.count(1) for _ in range(3))
        self.current_a = lambda: -1 - next(amps) / 1000
        self.voltage_v = lambda: 3 + next(volts) / 1000
        self.expansion_um = lambda: float(next(micrometres))
        self.temperature_c = lambda: 25.0


class Reader:
    """An instrument as the service reads it."""

    def __init__(self, instrument, settings):
        self.identify, self.close = instrument.identify, instrument.close
        self._read = lambda: raw_and_corrected(instrument, settings)

    async def read(self):
        return (await self._read())[1]

    async def outcome(self):
        try:
            return await self.read()
        except InstrumentError as error:
            return error

    async def first_reading(self):
        async with asyncio.timeout(20):
            while isinstance(outcome := await self.outcome(), InstrumentError):  # noqa: ASYNC110
                await asyncio.sleep(0.02)
        return outcome


def readers(tables, links):
    settings = ChannelSettings.model_validate({"cycler": {"driver": "sim"}, **tables})
    built = build_instruments("cell1", settings, links, RealClock()).by_role
    return {role: Reader(built[role], settings.instruments[role]) for role in tables if role in DRIVERS}


@asynccontextmanager
async def connected(tables, **options):
    async with aclosing(Links(**options)) as links:
        yield readers(tables, links)


@asynccontextmanager
async def cycler_on(table):
    """A new driver with links of its own, as in a new process."""
    settings = ChannelSettings.model_validate({"cycler": table})
    async with aclosing(Links()) as links:
        yield build_instruments("cell1", settings, links, RealClock()).by_role["cycler"]


@asynccontextmanager
async def emulated_cycler(driver, *, idle=True, **keys):
    """Gives the driver, its emulator and its config."""
    async with emulated({"cycler": driver}, DrivenProbes()) as bench:
        device, table = bench.devices["cycler"], bench.tables["cycler"] | keys
        if idle:
            device.switch_off()
            device.probes.drives.clear()
        async with cycler_on(table) as cycler:
            yield cycler, device, table


def address(driver, port):
    if driver in ("keithley", "scpi", "daq"):
        return {"resource": f"TCPIP::127.0.0.1::{port}::SOCKET"}
    if driver in ("arbin", "neware", "maccor"):
        return {"host": "127.0.0.1", "port": port}
    return {"port": f"socket://127.0.0.1:{port}"}


@asynccontextmanager
async def scripted(*exchanges):
    """Gives the port of a server that must be sent exactly these requests, and sends these replies."""
    script = [[part.encode() if isinstance(part, str) else part for part in pair] for pair in exchanges]
    received, finished = bytearray(), asyncio.Event()

    async def serve(reader, writer):
        try:
            for request, reply in script:
                received.extend(await reader.readexactly(len(request)))
                writer.write(reply)
            received.extend(await reader.read())
        except asyncio.IncompleteReadError as error:
            received.extend(error.partial)
        except ConnectionError:
            pass
        finally:
            writer.close()
            finished.set()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        yield server.sockets[0].getsockname()[1]
        await asyncio.wait_for(finished.wait(), 5)
    assert received == b"".join(request for request, _ in script)


async def outcome_of(role, table, *exchanges, aux=None):
    """The reading or the error that a driver makes of a transcript."""
    async with scripted(*exchanges) as port:
        tables = {role: table | address(table["driver"], port)}
        if aux is not None:
            role, tables["thermocouple"] = "thermocouple", {"driver": "aux", **aux}
        async with connected(tables) as instruments:
            return await instruments[role].outcome()
