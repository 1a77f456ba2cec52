"""The whole simulated runs and the measured ones, which live outside the repository."""

import json
import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from drivers.logs.reader import Log
from estimator import Sample

FOLDER = Path(os.environ.get("SWELLBENCH_DATA", Path(__file__).parents[3] / "shared" / "data"))
REFERENCE_RUNS = ("fresh", "lam_neg", "aged", "aged_drive", "cold_fast")
MEASURED_RUNS = ("cycle001", "cycle213", "cycle424")


@dataclass(frozen=True)
class Run:
    samples: list[Sample]
    truth: np.ndarray
    """A row for each sample, with the estimate's names."""
    facts: dict
    """The true health, and how the run was set up."""


def samples_of(path):
    with Log(path) as log:
        return [Sample(*row) for row in log]


@cache
def reference_run(name, data=FOLDER):
    folder = data / "reference"
    return Run(
        samples_of(folder / f"{name}.csv"),
        np.genfromtxt(folder / f"{name}.truth.csv", delimiter=",", names=True),
        json.loads((folder / "cases.json").read_text())[name],
    )


def column(rows, name):
    """One field of every row, with NaN for None."""
    return np.array([getattr(row, name) for row in rows], dtype=float)


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def rows_of(path, *, anode=False):
    """A log as `calibrate` takes it, with its reference electrode only if that is asked for."""
    with Log(path) as log:
        return path.name, np.array([row[: 5 + anode] for row in log.full_rows()], dtype=float)
