"""A progress bar for long work, on a terminal or in a notebook. It needs no thread."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.progress import Progress

from hil.core.console import console

_QUIET_S = 1.0


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Gives what takes the fraction that is done. Quick work shows nothing."""
    is_watched = console.is_terminal or console.is_jupyter
    bars = Progress(console=console, transient=True, auto_refresh=False, disable=not is_watched)
    bar, show_from_s = bars.add_task(title, total=1), time.monotonic() + _QUIET_S

    def show(fraction: float) -> None:
        if is_watched and time.monotonic() > show_from_s:
            bars.start()
            bars.update(bar, completed=fraction, refresh=True)

    try:
        yield show
    finally:
        if bars.live.is_started:
            bars.stop()
