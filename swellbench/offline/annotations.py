"""What a recording says about a test besides its numbers: which test it is, its metadata and its notes."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from drivers.logs.text.annotated import NOTE_HEADER
from drivers.logs.text.columns import BDF_HEADERS
from estimator import Event
from hil.config.metadata import Plain, metadata_fields
from hil.recording.reader import RecordedChannel

NOTE_CODE = "note"


def which_test(channel: RecordedChannel) -> dict[str, str]:
    """A summary's line, if there was a choice."""
    latest = channel.run.channel(channel.name).test
    return {"Test": f"{channel.test} of {latest}"} if latest > 1 else {}


def annotated(blocks: Iterable[dict[str, Any]], channel: RecordedChannel) -> Iterator[dict[str, Any]]:
    """Adds the metadata to every row, and each note to the first row from its time on, or else the last."""
    notes = [
        (notice.time_s, notice.content.message)
        for notice in channel.events()
        if isinstance(notice.content, Event) and notice.content.code == NOTE_CODE
    ]
    has_notes, remaining = bool(notes), iter(blocks)
    block = next(remaining, None)
    while block:
        following = next(remaining, None)
        if notes and not len(block["seq"]):  # a test with no samples gets an empty row for them
            block = {h: np.array([None], object if v.dtype == object else float) for h, v in block.items()}
        times_s = block[BDF_HEADERS[0]]
        block |= {h: _repeated(v, len(times_s)) for h, v in metadata_fields(channel.metadata).items()}
        if has_notes:
            by_row, later = defaultdict(list), []
            for time_s, text in notes:
                if following and time_s > times_s[-1]:
                    later.append((time_s, text))
                else:
                    by_row[min(times_s.searchsorted(time_s), len(times_s) - 1)].append(text)
            block[NOTE_HEADER], notes = np.full(len(times_s), None), later
            for row, texts in by_row.items():
                block[NOTE_HEADER][row] = "\n\n".join(texts)
        yield block
        block = following


def _repeated(value: Plain, rows: int) -> Any:
    is_text = np.array(value).dtype.kind in "OU"  # as is a whole number that is too long for a table
    return np.array([str(value)], object).repeat(rows) if is_text else np.full(rows, value)
