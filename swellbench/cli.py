"""The program's entry. It imports a command only once that is chosen, so that --help is quick."""

import importlib
import sys
from collections.abc import Sequence

from hil.core.errors import RunError
from swellbench.options.parser import command_parser


def main(argv: Sequence[str] | None = None) -> int:
    debug = False
    try:
        arguments = command_parser().parse_args(argv)
        debug = "debug" in arguments
        importlib.import_module(f"swellbench.commands.{arguments.command.replace('-', '_')}").main(arguments)
    except KeyboardInterrupt:
        print("swellbench: interrupted", file=sys.stderr)
        return 1
    except Exception as error:
        if debug:
            raise
        while isinstance(error, ExceptionGroup):
            error = error.exceptions[0]
        if isinstance(error, RunError):
            print(f"swellbench: {error}", file=sys.stderr)
            return error.exit_status
        print(f"swellbench: {type(error).__name__}: {error}\nAdd --debug to see where.", file=sys.stderr)
        return 1
    return 0
