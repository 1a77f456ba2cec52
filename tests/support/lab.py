"""A running service, the commands that act on it, and a cycler with several cells."""

import asyncio
import json
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path

from hil.core.errors import RunError
from hil.core.lock import is_recording_in
from hil.service.inbox import ask
from sim_backends.emulators.maccor import Maccor
from sim_backends.emulators.scpi import Daq
from sim_backends.emulators.servers import TcpServer
from tests.support.brokers import free_port, wait_until
from tests.support.commands import started, written
from tests.support.control import LiveCell, config_text
from tests.support.recordings import recorded

PERIOD_S = 0.25


def configure(bench=None, **channels):
    return written(Path("bench.toml"), config_text(bench or {"period_s": PERIOD_S}, 2, **channels))


@contextmanager
def service(*flags, broker=None):
    """In the folder `run`. It is killed at the end."""
    url = broker.url if broker else f"mqtt://127.0.0.1:{free_port()}"
    with started("run", "bench.toml", "--out", "run", "--broker", url, *flags, quiet=True) as process:
        wait_until(lambda: is_recording_in(Path("run")) or process.poll() is not None)
        yield process


def command(action, channel=None, **options):
    """The answer, or the refusal after its exit status."""
    try:
        return ask(Path("run"), action=action, channel=channel, **options)
    except RunError as error:
        return f"{error.exit_status}: {error}"


def modes():
    lines = [line.split("  |  ") for line in command("status").splitlines()]
    return {
        parts[0].split()[0]: next(p for p in parts[1:] if "=" not in p.split()[0]).split()[0]
        for parts in lines
    }


def of_channel(name, columns, table="samples", where="1"):
    channel = f"(SELECT id FROM channels WHERE name = {name!r})"
    return recorded(f"SELECT {columns} FROM {table} WHERE channel = {channel} AND {where} ORDER BY seq")


def events(name, code):
    return [text for (text,) in of_channel(name, "message", "events", f"code = {code!r}")]


def assert_missed_no_sample(name, period_s=PERIOD_S, readings="voltage_v, temperature_c"):
    rows = of_channel(name, f"seq, time_s, {readings}")
    assert [row[:2] for row in rows] == [(seq, seq * period_s) for seq in range(len(rows))]
    assert len(rows) > 5
    assert not [row for row in rows if None in row]


class _Rack(Maccor):
    """Each of its first channels is an emulated Maccor's one live channel."""

    def __init__(self, cells):
        super().__init__(cells[0])
        self.channels, self.connections = [Maccor(cell) for cell in cells], 0
        for channel in self.channels:
            channel.switch_off()

    def connected(self):
        self.connections += 1

    def answer(self, request):
        call, live = json.loads(request), self.settings("cycler")["channel"] - 1
        if (number := call["params"].get("Chan")) is None:
            return super().answer(request)
        call["params"]["Chan"] = live
        reply = self.channels[number].answer(json.dumps(call).encode())
        return reply.replace(b'"Chan": %d' % live, b'"Chan": %d' % number)


@asynccontextmanager
async def shared_instruments(count):
    """Cells on one Maccor and one scanner, with the Maccor and the tables of each."""
    cells = [LiveCell() for _ in range(count)]
    cycler, scanner = TcpServer(_Rack(cells)), TcpServer(Daq(cells[0]))
    tables = [
        {
            "cycler": {"driver": "maccor", **cycler.address, "channel": n + 1},
            "gauge": {"driver": "aux", "input": 2, "um_per_v": 100.0},
            "thermocouple": {
                "driver": "daq",
                **scanner.address,
                "channel": 101 + n,
                "replace_scan_list": True,
            },
        }
        for n in range(count)
    ]
    tasks = [asyncio.create_task(server.serve()) for server in (cycler, scanner)]
    try:
        yield cells, cycler.device, scanner.device, tables
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        cycler.unplug()
        scanner.unplug()
