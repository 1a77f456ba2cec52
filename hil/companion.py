"""A second process that serves the service, and ends when its standard input closes.

That happens however the service ends, even by a kill, and on every system.
"""

import importlib
import json
import signal
import subprocess
import sys
from collections.abc import Callable

STOP_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP") if hasattr(signal, n)]

_START = f"import json, sys; sys.path[:] = json.loads(sys.argv[1]); from {__name__} import _run; _run()"


def start_companion(main: Callable[..., None], *arguments: str) -> subprocess.Popen[str]:
    """Calls `main` there. Its standard input and output are pipes to us."""
    # -P keeps the working folder's files from shadowing the standard library.
    command = [sys.executable, "-P", "-c", _START, json.dumps(sys.path), main.__module__, main.__name__]
    return subprocess.Popen([*command, *arguments], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def _run() -> None:
    for number in STOP_SIGNALS:  # Ctrl-C reaches us too, and the service may need us while it stops
        signal.signal(number, signal.SIG_IGN)
    module, name, *arguments = sys.argv[2:]
    getattr(importlib.import_module(module), name)(*arguments)
