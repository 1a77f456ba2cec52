"""Our own exports end in columns of metadata and notes. Whatever those say, they hold no readings."""

import csv
import re
from collections.abc import Iterator
from itertools import chain

from drivers.logs.text.columns import BDF_HEADERS

NOTE_HEADER = "note"
# A spreadsheet may have saved it with quotes, or with another separator.
_HEADER = re.compile(rf'(?=.*{BDF_HEADERS[0]}).*?([,;\t])"?(metadata_|resumed"?\1.*\1"?{NOTE_HEADER}\b)')


def is_annotation(header: object) -> bool:
    return header == NOTE_HEADER or str(header).startswith("metadata_")


def without_annotations(lines: Iterator[str]) -> Iterator[str]:
    """Of such an export, one line for each row, with those columns empty. Any other file is left as it is."""
    if not (first := next(lines, "")):
        return lines
    lines, found = chain([first], lines), _HEADER.match(first[:20_000])
    return _emptied(lines, found[1]) if found else lines


def _emptied(lines: Iterator[str], separator: str) -> Iterator[str]:
    places = None
    for line in lines:
        if not line:  # a pause in a file that is followed
            yield line
            continue
        cells = next(csv.reader(chain([line], lines), delimiter=separator))  # a note may take more lines
        if places is None:
            places = {place for place, header in enumerate(cells) if is_annotation(header)}
        kept = ("" if place in places else cell for place, cell in enumerate(cells))
        row = separator.join(['"' + c.replace('"', '""') + '"' if separator in c else c for c in kept])
        yield row.replace("\n", " ") + "\n" * line.endswith("\n")
