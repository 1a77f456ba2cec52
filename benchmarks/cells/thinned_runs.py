"""Writes the thinned copies of our simulated runs in tests/data: python -m benchmarks.cells.thinned_runs"""

import gzip
from pathlib import Path

import numpy as np

from benchmarks.harness.data import FOLDER

COPIES = Path(__file__).parents[2] / "tests" / "data"
_EVERY = {"reference": 5, "strangers": 2, "plating": 2}
_STEP_SHARE = 0.02  # of the largest current


def thinned_files():
    """Each name, and its text. The rows on both sides of a step in the current stay, so no charge is lost."""
    for folder, every in _EVERY.items():
        for path in sorted(path for path in (FOLDER / folder).rglob("*") if path.is_file()):
            lines = path.read_text("utf-8").splitlines(keepends=True)
            if path.suffix == ".csv" and "half_cell" not in path.name:
                log = path.with_name(path.name.replace(".truth", ""))
                current_a = np.loadtxt(log, delimiter=",", skiprows=1, usecols=1)
                steps = np.abs(np.diff(current_a)) > _STEP_SHARE * np.abs(current_a).max()
                kept = (np.arange(len(current_a)) % every == 0) | np.r_[steps, True] | np.r_[True, steps]
                lines = [lines[0], *(lines[1 + row] for row in np.flatnonzero(kept))]
            yield path.relative_to(FOLDER), "".join(lines)


if __name__ == "__main__":
    for name, text in thinned_files():
        (copy := COPIES / f"{name}.gz").parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(gzip.compress(text.encode(), mtime=0))
