"""Two processes that read a long run, which takes far longer than all that is done with it."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

_LEAST_SAMPLES = 400_000  # fewer are read before the processes have started


@contextmanager
def reading_map(samples: int) -> Iterator[Callable[..., Iterable[Any]]]:
    if samples < _LEAST_SAMPLES:
        yield map
        return
    pool = ProcessPoolExecutor(2, multiprocessing.get_context("spawn"), _serve_only_our_parent)
    try:
        yield pool.map
    finally:
        pool.shutdown(cancel_futures=True)


def _serve_only_our_parent() -> None:
    def end_with_it() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_it, daemon=True).start()
