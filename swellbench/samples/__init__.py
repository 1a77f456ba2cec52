"""The tutorial's logs. `python -m benchmarks.cells.sample_logs` makes them, with our own simulator."""

import gzip
import os
from pathlib import Path

from hil.core.errors import InputError
from swellbench.output_files import with_home

_NAMES = ("new-cell.csv", "ageing.csv")


def copy_samples(folder: str | os.PathLike[str] = ".") -> list[Path]:
    """Writes `new-cell.csv` and `ageing.csv`, two exports of one simulated cell, and returns their paths."""
    folder = with_home(folder)
    contents = {
        Path(folder, name): gzip.decompress(Path(__file__).with_name(f"{name}.gz").read_bytes())
        for name in _NAMES
    }
    try:
        for path, content in contents.items():
            if path.exists() and path.read_bytes() != content:
                raise InputError(f"{path} exists, and is not the sample; name another folder")
        Path(folder).mkdir(parents=True, exist_ok=True)
        for path, content in contents.items():
            path.write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from error
    return list(contents)
