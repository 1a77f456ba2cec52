"""`swellbench status`"""

import sys
from argparse import Namespace

from hil.service.inbox import ask


def main(arguments: Namespace) -> None:
    show(ask(arguments.run, action="status"))


def show(answer: str) -> None:
    """A pipe on Windows cannot take every character."""
    encoding = sys.stdout.encoding or "utf-8"
    print(answer.encode(encoding, "backslashreplace").decode(encoding))
