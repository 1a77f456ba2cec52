"""A log as a channel's measurements."""

import time
from collections.abc import AsyncGenerator, Callable

from drivers.logs.reader import Log, LogError
from estimator import Sample
from hil.errors import InputError
from hil.reports import Measurement

_PROGRESS_EVERY_ROWS = 1000


async def measurements(log: Log, on_progress: Callable[[float], None]) -> AsyncGenerator[Measurement, None]:
    began_s = 0.0
    try:
        for seq, row in enumerate(log):
            if seq == 0:
                began_s = row.time_s
            if seq % _PROGRESS_EVERY_ROWS == 0:
                on_progress(log.fraction_read)
            yield Measurement(seq, row.time_s - began_s, time.time(), Sample(*row))
    except LogError as error:
        raise InputError(error) from error
