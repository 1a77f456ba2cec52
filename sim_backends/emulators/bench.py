"""A set of emulated instruments, all on one cell."""

import asyncio
import os
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from sim_backends.emulators import arbin, keithley, logfile, maccor, neware, scpi, serial_devices
from sim_backends.emulators.device import Device, Table
from sim_backends.emulators.servers import FileServer, PtyServer, Server, TcpServer
from sim_backends.probes import Probes

HAS_PTY = hasattr(os, "openpty")

DEVICES: dict[str, Callable[[Probes], Device]] = {
    "keithley": keithley.Keithley,
    "arbin": arbin.Arbin,
    "neware": neware.Neware,
    "maccor": maccor.Maccor,
    "scpi": scpi.Supply,
    "logfile": logfile.Logfile,
    "keyence": serial_devices.Keyence,
    "mitutoyo": serial_devices.Mitutoyo,
    "daq": scpi.Daq,
    "modbus": serial_devices.Modbus,
    "line": serial_devices.Line,
}


@dataclass(frozen=True)
class EmulatedBench:
    """Both are by role. Two roles with one driver share a device, as do a cycler and its `aux`."""

    devices: dict[str, Device]
    tables: dict[str, Table]


@asynccontextmanager
async def emulated(
    drivers: Mapping[str, str], probes: Probes, *, pty: bool = False, measures: str = "thickness"
) -> AsyncIterator[EmulatedBench]:
    """Serves the driver that is named for each role."""
    with TemporaryDirectory(prefix="swellbench-", ignore_cleanup_errors=True) as folder:
        servers: dict[str, Server] = {}
        bench = EmulatedBench({}, {})
        for role, driver in drivers.items():
            name = drivers["cycler"] if driver == "aux" else driver
            server = servers[name] = servers.get(name) or _server(
                DEVICES[name](probes), Path(folder, name), pty
            )
            own = Table()
            if role == "gauge":
                server.device.measures = measures
            if driver != "aux":
                own = server.address | server.device.settings(role)
            elif role == "gauge":
                own = {"input": server.device.gauge_input, **server.device.gauge_scale()}
            bench.devices[role], bench.tables[role] = server.device, {"driver": driver, **own}
        tasks = [asyncio.create_task(server.serve(), name=name) for name, server in servers.items()]
        try:
            yield bench
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
            for server in servers.values():
                server.unplug()
        for task in tasks:
            if not task.cancelled():
                task.result()


def _server(device: Device, path: Path, pty: bool) -> Server:
    if device.medium == "file":
        return FileServer(device, path.with_suffix(".txt"), logfile.HEADER)
    return PtyServer(device, path) if pty and device.medium == "serial" else TcpServer(device)
