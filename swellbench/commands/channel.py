"""`swellbench channel`"""

from argparse import Namespace

from hil.core.errors import InputError
from hil.service.inbox import ask
from swellbench.commands.status import show


def main(arguments: Namespace) -> None:
    options = {"arm": arguments.arm, "new_cell": arguments.new_cell}
    if arguments.action != "start" and any(options.values()):
        raise InputError("--arm and --new-cell are only for start")
    show(ask(arguments.run, action=arguments.action, channel=arguments.name, **options))
