"""Turns what is not a text file into one, so that a single reader serves every format."""

import bz2
import csv
import gzip
import lzma
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import IO, Any

from drivers.logs.options import LogError

_COMPRESSED: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_FOR_BATTERYDF = (".nda", ".ndax", ".mat", ".parquet", ".feather")
_TO_EXPORT = (".mpr", ".res", ".cex", ".ccs", ".xls", ".ods", ".zip")
_MOST_UNPACKED_GB = 4
_DATA_SHEET = re.compile("record|detail|channel", re.IGNORECASE)


def as_text(path: Path, scratch: Callable[[], Path], is_header: Callable[[list[str]], bool]) -> Path:
    """The file itself, or a copy at `scratch()`."""
    try:
        with path.open("rb") as file:
            if not path.is_file():  # a pipe can be read only once
                return _copied(file, scratch(), path)
            head = file.read(8)
    except OSError as error:
        raise LogError(f"{path}: {error.strerror}; check the path") from error
    try:
        if path.suffix.lower() in _FOR_BATTERYDF:
            return _through_batterydf(path, scratch())
        if head.startswith(b"PK\3\4") and path.suffix.lower() not in (".ods", ".zip"):
            return _from_workbook(path, scratch(), is_header)
        for mark, opened in _COMPRESSED.items():
            if head.startswith(mark):
                with opened(path) as file:
                    return _copied(file, scratch(), path)
    except LogError:
        raise
    except Exception as error:  # each library has its own for a damaged file
        cause = " ".join(str(error).split())[:150]
        raise LogError(f"{path}: cannot be unpacked ({cause}); export the test as text") from error
    if path.suffix.lower() in _TO_EXPORT and re.search(rb"[\0-\x08\x11]|^BIO-LOG", head):
        raise LogError(f"{path}: {path.suffix} files cannot be read; export the test as text or xlsx")
    return path


def _check_size(size_bytes: int, path: Path) -> None:
    if size_bytes > _MOST_UNPACKED_GB * 1e9:
        raise LogError(f"{path}: over {_MOST_UNPACKED_GB} GB unpacked; give it as a plain text file")


def _copied(source: IO[bytes], target: Path, path: Path) -> Path:
    with target.open("wb") as file:
        while block := source.read(1 << 20):
            file.write(block)
            _check_size(file.tell(), path)
    return target


def _through_batterydf(path: Path, target: Path) -> Path:
    try:
        import bdf
    except ImportError as error:
        raise LogError(
            f"{path}: {path.suffix} files need batterydf; run pip install 'swellbench[binary]', "
            "or export the test as text"
        ) from error
    with warnings.catch_warnings(action="ignore"):
        bdf.read(path.resolve(), validate=False).to_csv(target, index=False)
    return target


def _from_workbook(path: Path, target: Path, is_header: Callable[[list[str]], bool]) -> Path:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()), path)
    with (
        warnings.catch_warnings(action="ignore"),  # about styles
        path.open("rb") as source,
        target.open("w", encoding="utf-8", newline="") as file,
    ):
        sheets = openpyxl.load_workbook(source, read_only=True, data_only=True).worksheets
        logs = [sheet for sheet in sheets if any(map(is_header, islice(_rows(sheet), 100)))]
        first, *others = [s for s in logs if _DATA_SHEET.match(s.title)] or logs or sheets[:1]
        # A long test runs on over sheets such as record, record_1, or Channel_6_1, Channel_6_2.
        stem = re.sub(r"(?<=\d)_1$", "", first.title)
        for other in others:
            if not re.fullmatch(rf"{re.escape(stem)}[_ ]+\(?\d+\)?", other.title):
                raise LogError(
                    f"{path}: sheets {first.title!r} and {other.title!r} both hold a log; save one as CSV"
                )
        for sheet in (first, *others):
            csv.writer(file, delimiter="\t").writerows(_rows(sheet))
    return target


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # Neware declares one cell
    return ([_cell_text(value) for value in row] for row in sheet.iter_rows(values_only=True))


def _cell_text(value: object) -> str:
    if isinstance(value, datetime) and value.year == 1900:  # a duration of a day or more
        value = value - datetime(1899, 12, 31)
    if isinstance(value, timedelta):
        return f"0:0:{value.total_seconds()}"
    return "" if value is None else " ".join(str(value).split())
