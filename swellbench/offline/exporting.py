"""A recorded channel as a BDF table, with its estimates."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from drivers.logs.text.columns import BDF_HEADERS, READINGS
from hil.core.fields import HEALTH_FIELDS, in_released_order, table_fields
from hil.recording.reader import RecordedChannel
from hil.recording.schema import COLUMNS
from swellbench.offline.annotations import annotated
from swellbench.offline.progress import progress_bar

EXACT_COLUMNS = 6
"""The readings and the date keep every digit, so that a replay of the table meets the same numbers."""


def exported_blocks(channel: RecordedChannel) -> Iterator[dict[str, Any]]:
    """At least one, which has no rows if the test has none."""
    return annotated(_numbers(channel), channel)


def _numbers(channel: RecordedChannel) -> Iterator[dict[str, Any]]:
    readings, estimates, healths = (
        table_fields(names, channel.measurand) for names in (READINGS, COLUMNS["estimates"], HEALTH_FIELDS)
    )
    numbers = [name for name in estimates if name != "quality"]
    headers = *BDF_HEADERS[:-1], channel.measurand.header, "Unix Time / s"
    names = *readings, "unix_time_s", "resumed", *numbers
    health, count = [(-1, *[None] * len(healths))], channel.count()
    with progress_bar("Reading") as show:
        for rows in channel.chunks(["samples", "estimates"], (*names, "quality")) if count else [[]]:
            seqs, *values = np.array([row[:-1] for row in rows], dtype=float).reshape(-1, len(names) + 1).T
            changes = channel.chunks(["healths"], healths, rows[0][0], rows[-1][0]) if rows else ()
            health = [health[-1], *(row for chunk in changes for row in chunk)]
            known = np.array(health, dtype=float)
            yield in_released_order(
                {
                    **dict(zip(headers, values, strict=False)),
                    "seq": seqs.astype(int),
                    "resumed": values[len(headers)].astype(int),
                    **dict(zip(numbers, values[len(headers) + 1 :], strict=True)),
                    "quality": np.array([row[-1] for row in rows], object),
                    **dict(
                        zip(healths, known[known[:, 0].searchsorted(seqs, "right") - 1, 1:].T, strict=True)
                    ),
                }
            )
            show((rows[-1][0] - channel.seqs.start) / count if rows else 1)
