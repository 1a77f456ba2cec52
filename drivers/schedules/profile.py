"""A current that follows a table."""

from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from drivers.logs.files.unpacking import TooLargeError
from drivers.logs.options import LogError, LogOptions
from drivers.logs.series import Series

_MOST_BYTES = 20_000_000


@dataclass(frozen=True, eq=False)
class Profile:
    """Each row's current holds until the next row, and the last for as long as the one before it."""

    edges_s: NDArray[np.float64]
    charges_as: NDArray[np.float64]
    """Passed by each edge."""
    least_a: float
    most_a: float

    @property
    def duration_s(self) -> float:
        return float(self.edges_s[-1])

    def mean_a(self, from_s: float, to_s: float) -> float:
        """The table repeats. A mean keeps its charge where the rows are closer than the samples."""
        mean_a = round((self._charge_as(to_s) - self._charge_as(from_s)) / (to_s - from_s), 9)
        return min(max(mean_a, self.least_a), self.most_a)

    def _charge_as(self, time_s: float) -> float:
        passes, rest_s = divmod(time_s, self.duration_s)
        return float(passes * self.charges_as[-1] + np.interp(rest_s, self.edges_s, self.charges_as))


_in_use: WeakValueDictionary[tuple[Path, int, int], Profile] = WeakValueDictionary()


def read_profile(path: Path) -> Profile:
    """All the steps that name one file share one reading of it. ValueError says what is wrong."""
    if not path.is_file():
        return _read(path)
    status = path.stat()
    if status.st_size > _MOST_BYTES:
        raise ValueError(f"{path} is over {_MOST_BYTES // 10**6} MB, which is too large for a profile")
    key = path.resolve(), status.st_size, status.st_mtime_ns
    profile = _in_use[key] = _in_use.get(key) or _read(path)
    return profile


def _read(path: Path) -> Profile:
    """A log may be repaired as it is read. What drives a cell may not, so this raises ValueError instead."""
    options = LogOptions(most_unpacked_bytes=_MOST_BYTES)
    try:
        with closing(Series(path, options, ("time_s", "current_a"))) as series:
            series.require("current_a")
            rows = np.array([(time_s, record[1]) for time_s, record in series], float).reshape(-1, 2)
    except TooLargeError as error:
        raise ValueError(f"{str(error).rpartition('; ')[0]}, which is too large for a profile") from None
    except LogError as error:
        cause = str(error).partition("; ")[0]
        raise ValueError(f"{cause}; a profile has the columns 'Time / s' and 'Current / A'") from None
    faults = [f"{count} {repair}" for repair, count in series.repairs.items()]
    if not series.layout.columns["current_a"].unit:
        faults.append("no unit in the current's header")
    if series.layout.columns["current_a"].header.lower() == "current [a]":
        faults.append(
            "its header is PyBaMM's, where positive discharges; let positive charge, under 'Current / A'"
        )
    if len(rows) < 2 or not np.isfinite(rows).all():
        faults.append("a row with no current" if len(rows) >= 2 else "fewer than two rows")
    if faults:
        raise ValueError(f"{path} cannot serve as a profile: {', '.join(faults)}")
    times_s, currents_a = rows.T
    edges_s = np.append(times_s, 2 * times_s[-1] - times_s[-2]) - times_s[0]
    charges_as = np.append(0, np.cumsum(currents_a * np.diff(edges_s)))
    return Profile(edges_s, charges_as, float(currents_a.min()), float(currents_a.max()))
