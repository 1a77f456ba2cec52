"""Writes a binary log as CSV, through the library that knows its format."""

import csv
import json
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np

from drivers.logs.files.unpacking import check_size
from drivers.logs.options import MOST_UNPACKED_BYTES, LogError
from drivers.logs.text.analogue import FIRST_LINE, setting_of

_ROWS_AT_ONCE = 20_000


def from_binary(path: Path, target: Path, doubts: list[str]) -> Path:
    """Adds the library's own doubts about the file to `doubts`."""
    library, write = FORMATS[path.suffix.lower()]
    try:
        with _gathering(library, doubts):
            write(path, target)
    except ImportError as error:
        raise LogError(
            f"{path}: {path.suffix} files need {library}; run pip install 'swellbench[binary]', "
            "or export the test as text"
        ) from error
    return target


@contextmanager
def _gathering(library: str, doubts: list[str]) -> Iterator[None]:
    said: list[str] = []

    class Gatherer(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            said.append(record.getMessage())

    logger, gatherer = logging.getLogger(library), Gatherer(logging.WARNING)
    logger.addHandler(gatherer)
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield
    finally:
        logger.removeHandler(gatherer)
    said += [str(warning.message) for warning in caught if "Format" in warning.category.__name__]
    doubts += [f"{library} says: {' '.join(text.split())[:200]}" for text in list(dict.fromkeys(said))[:3]]


def _neware(path: Path, target: Path) -> None:
    import fastnda

    # Its auxiliary inputs have names such as aux1_thickness_mm, which the reader understands.
    fastnda.read(path).write_csv(target)


def _biologic(path: Path, target: Path) -> None:
    from yadg.extractors import extract

    read = partial(extract, "eclab.mpr", timezone="UTC", locale="en_GB")
    try:
        data = read(path).to_dataset()
    except ValueError:  # junk in the settings of the analogue inputs need not cost the rest
        modules = path.read_bytes().split(b"MODULE")
        target.write_bytes(b"MODULE".join(one for one in modules if not one.startswith(b"VMP ExtDev")))
        data = read(target).to_dataset()
    columns = {
        f"{name}/{values.attrs['units']}": values.to_numpy()
        for name, values in data.data_vars.items()
        if values.ndim and "units" in values.attrs
    }
    if "Ns" in data:
        columns["Step Index"] = data["Ns"].to_numpy()
    if not columns.keys() & {"I/mA", "<I>/mA"} and (charge := data.get("dq", data.get("dQ"))) is not None:
        # A galvanostatic test stores each row's charge, from which EC-Lab too derives the current.
        steps_s = np.diff(columns["time/s"], prepend=columns["time/s"][0])
        set_ma = np.nan_to_num(columns.get("control_I/mA", 0.0))
        columns["<I>/mA"] = np.where(
            steps_s > 0, 3600 * charge.to_numpy() / np.maximum(steps_s, 1e-9), set_ma
        )
    settings = json.loads(data.attrs["original_metadata"])["settings"]
    with target.open("w", encoding="utf-8", newline="") as file:
        file.write(FIRST_LINE)
        for name in ("Analog IN 1", "Analog IN 2"):
            if name in settings:
                ends = (settings[f"{name} {end} {axis}"] for end in ("max", "min") for axis in "xV")
                file.write(setting_of(name, settings[name], *ends))
        if (started_s := float(data["uts"][0] - columns["time/s"][0])) > 0:
            # The file's clock is local, so it is written back with no zone.
            started = datetime.fromtimestamp(started_s, UTC).replace(tzinfo=None)
            file.write(f"Acquisition started on : {started.isoformat(' ', 'milliseconds')}\n")
        writer = csv.writer(file)
        writer.writerow(columns)
        for first in range(0, len(columns["time/s"]), _ROWS_AT_ONCE):
            parts = (values[first : first + _ROWS_AT_ONCE].astype(str) for values in columns.values())
            writer.writerows(zip(*parts, strict=True))


def _arrow(path: Path, target: Path) -> None:
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet

    with path.open("rb") as source, target.open("wb") as file:
        if path.suffix.lower() == ".parquet":
            batches = pyarrow.parquet.ParquetFile(source).iter_batches(_ROWS_AT_ONCE)
        else:
            reader = pa.ipc.open_file(source)
            batches = map(reader.get_batch, range(reader.num_record_batches))
        for batch in batches:
            columns = {}
            for name, column in zip(batch.schema.names, batch.columns, strict=True):
                if pa.types.is_duration(column.type):
                    seconds = column.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s")
                    columns[name] = pa.array([f"0:0:{value:.6f}" for value in seconds])
                elif not pa.types.is_nested(column.type):
                    columns[name] = column
            options = pyarrow.csv.WriteOptions(include_header=not file.tell())
            pyarrow.csv.write_csv(pa.table(columns), file, options)
            # Columns of like values pack far better than text does, so only the size is limited.
            check_size(path, file.tell(), file.tell(), MOST_UNPACKED_BYTES)


FORMATS: dict[str, tuple[str, Callable[[Path, Path], None]]] = {
    ".nda": ("fastnda", _neware),
    ".ndax": ("fastnda", _neware),
    ".mpr": ("yadg", _biologic),
    ".parquet": ("pyarrow", _arrow),
    ".feather": ("pyarrow", _arrow),
}
