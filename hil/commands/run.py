"""`swellbench run`"""

import os
import shlex
import subprocess
from argparse import Namespace
from contextlib import ExitStack

from hil import terminal
from hil.bench import build_channels
from hil.config import DEFAULT_BENCH, load_config
from hil.mqtt.embedded import HOST, embedded_broker
from hil.mqtt.publisher import Publisher
from hil.mqtt.settings import Broker
from hil.service import serve


def main(arguments: Namespace) -> None:
    config = load_config(arguments.config or DEFAULT_BENCH)
    url, where = arguments.broker, "--broker"
    if url is None:
        url, where = config.mqtt.broker, f"{arguments.config}: mqtt.broker"
    broker = None if url is None else config.mqtt.broker_at(url, where)
    root = f"{config.mqtt.prefix}/{config.bench.name}"
    terminal.start_logging()
    with terminal.loading_model():
        channels = build_channels(config, arguments.speed or config.bench.speed, arguments.duration)
    with ExitStack() as stack:
        broker = broker or Broker(HOST, stack.enter_context(embedded_broker()))
        print(f"Publishing to {broker}. To subscribe:\n  {_subscribe_command(broker, root)}", flush=True)
        status = stack.enter_context(terminal.status_display())
        serve(channels, [terminal.log_events, status], Publisher(broker, root))


def _subscribe_command(broker: Broker, root: str) -> str:
    words = ["mosquitto_sub", "-h", broker.host, "-p", str(broker.port), "-v", "-t", f"{root}/#"]
    if broker.username:
        words += ["-u", broker.username, "-P", "PASSWORD"]
    if broker.tls:
        words += ["--cafile", "CA_FILE"]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
