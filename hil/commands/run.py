"""`swellbench run`"""

import asyncio
import os
import shlex
import subprocess
from argparse import Namespace
from contextlib import ExitStack, aclosing

from drivers.links.pool import Links
from hil import terminal
from hil.bench import build_channels
from hil.config import DEFAULT_BENCH, load_config
from hil.control.latch import Latch
from hil.errors import InputError
from hil.mqtt.embedded import HOST, embedded_broker
from hil.mqtt.publisher import Publisher
from hil.mqtt.settings import Broker
from hil.service import run_channels, until_stopped


def main(arguments: Namespace) -> None:
    config = load_config(arguments.config or DEFAULT_BENCH)
    if arguments.speed is not None and not config.simulated:
        raise InputError("--speed is only for a bench whose instruments are all simulated")
    broker = config.mqtt.chosen_broker(arguments.broker, arguments.config)
    root, links = f"{config.mqtt.prefix}/{config.bench.name}", Links()
    latch = Latch(
        [arguments.config.with_suffix(".latch.json")] if arguments.config else [], arm=arguments.arm
    )
    with ExitStack() as stack:
        stack.enter_context(terminal.logging_to_console())
        with terminal.loading_model():
            channels = build_channels(
                config, links, latch, arguments.speed or config.bench.speed, arguments.duration
            )
        broker = broker or Broker(HOST, stack.enter_context(embedded_broker()))
        print(f"Publishing to {broker}. To subscribe:\n  {_subscribe_command(broker, root)}", flush=True)
        listeners = [terminal.EventLog(), stack.enter_context(terminal.status_display())]
        publisher = Publisher(broker, root)

        async def work(stop: asyncio.Event) -> None:
            async with aclosing(links):
                await run_channels(channels, listeners, publisher, stop)

        until_stopped(work)


def _subscribe_command(broker: Broker, root: str) -> str:
    words = ["mosquitto_sub", "-h", broker.host, "-p", str(broker.port), "-v", "-t", f"{root}/#"]
    if broker.username:
        words += ["-u", broker.username, "-P", "PASSWORD"]
    if broker.tls:
        words += ["--cafile", "CA_FILE"]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
