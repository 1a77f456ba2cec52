"""`swellbench note`"""

from argparse import Namespace

from hil.service.inbox import ask
from swellbench.commands.status import show


def main(arguments: Namespace) -> None:
    show(ask(arguments.run, action="note", channel=arguments.channel, text=arguments.text))
