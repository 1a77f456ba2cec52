"""A second process that serves the service, and ends when its standard input closes.

That happens however the service ends, even by a kill, and on every system.
"""

import importlib
import json
import os
import signal
import subprocess
import sys
from collections.abc import Callable


def _signals(names: str) -> list[int]:
    """Those that this system has."""
    return [getattr(signal, f"SIG{name}") for name in names.split() if hasattr(signal, f"SIG{name}")]


STOP_SIGNALS = _signals("INT TERM BREAK HUP")
# Not those of a crash, such as SIGSEGV: Python would return to the faulty instruction for ever.
FATAL_SIGNALS = _signals("QUIT USR1 USR2 ALRM VTALRM PROF XCPU ABRT SYS POLL PWR STKFLT")
FATAL_SIGNALS += range(getattr(signal, "SIGRTMIN", 1), getattr(signal, "SIGRTMAX", 0) + 1)
SUSPEND_SIGNALS = _signals("TSTP TTIN TTOU")

_START = f"import json, sys; sys.path[:] = json.loads(sys.argv[1]); from {__name__} import _run; _run()"


def start_companion(main: Callable[..., None], *arguments: str) -> subprocess.Popen[str]:
    """Calls `main` there. Its standard input and output are pipes to us."""
    # -P keeps the working folder's files from shadowing the standard library.
    command = [sys.executable, "-P", "-c", _START, json.dumps(sys.path), main.__module__, main.__name__]
    return subprocess.Popen([*command, *arguments], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def _run() -> None:
    # A terminal's signals reach us too, and the service may need us while it stops.
    for number in (*STOP_SIGNALS, *FATAL_SIGNALS, *SUSPEND_SIGNALS):
        signal.signal(number, signal.SIG_IGN)
    # On Windows a library that is loading looks at standard input, and hangs if a thread is reading that.
    sys.stdin = os.fdopen(os.dup(0))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    module, name, *arguments = sys.argv[2:]
    getattr(importlib.import_module(module), name)(*arguments)
