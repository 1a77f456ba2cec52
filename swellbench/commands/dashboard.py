"""`swellbench dashboard`"""

from argparse import Namespace
from functools import partial

from hil.config.bench import checked, load_config
from hil.config.dashboard import DashboardSettings, url_of
from hil.config.mqtt import MqttSettings
from hil.core.console import logging_to_console
from hil.core.errors import InputError
from hil.dashboard.server import serve
from hil.service.running import until_stopped


def main(arguments: Namespace) -> None:
    mqtt = load_config(arguments.config).mqtt if arguments.config else MqttSettings()
    if not (broker := mqtt.chosen_broker(arguments.broker, arguments.config)):
        raise InputError("name a broker: --broker mqtt://HOST:PORT, or a config that has one")
    address = checked(DashboardSettings, {"host": arguments.host, "port": arguments.port}, "--")
    with address.listen() as listener, logging_to_console():
        print(f"Dashboard: {url_of(listener)}\nIt shows every bench on {broker}, until Ctrl-C.", flush=True)
        until_stopped(partial(serve, listener, broker, None))
