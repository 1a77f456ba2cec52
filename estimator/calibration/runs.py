"""The logs as unbroken runs, and the rows of them that a fit steps through and is scored on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from estimator.compiled import Array, Box, layout
from estimator.model.effects import ZERO_CELSIUS_K

_LEAST_ROWS = 30
_READINGS_PER_SPAN, _MOST_SPANS = 35, 8
_LEAST_TURN = 0.15
_STEPS_PER_POINT = 4  # at most, for each day of logs
_STANDARD_SWING_UM = 100.0
_STANDARD_STEP_UM = 0.1 / np.e  # irrational, so that no round reading lies halfway between two steps

STEP = layout(duration_s=(), start_a=(), end_a=(), kelvin=(), scored=())


class CalibrationError(ValueError):
    """The logs cannot be fitted. The message says why."""


@dataclass(frozen=True)
class Run:
    """A stretch of one log with no gap. NaN is a missing reading."""

    name: str
    time_s: Array
    current_a: Array
    voltage_v: Array
    temperature_c: Array
    expansion_um: Array
    anode_v: Array
    mean_current_a: Array
    """Since the row before, where the log shows it."""

    @property
    def charge_ah(self) -> Array:
        straight_a, stated_a = (self.current_a[1:] + self.current_a[:-1]) / 2, self.mean_current_a[1:]
        passed_as = np.where(np.isnan(stated_a), straight_a, stated_a) * np.diff(self.time_s)
        return np.r_[0, passed_as.cumsum()] / 3600


def runs_of(logs: Sequence[tuple[str, Array]], gap_s: float) -> list[Run]:
    """Each log is a name and rows: the time, the other arrays of a `Run`, and the time that is bridged.

    Those after the expansion may be left out.
    """
    runs = []
    for name, rows in logs:
        rows = np.pad(rows[~np.isnan(rows[:, 1])], ((0, 0), (0, 8 - rows.shape[1])), constant_values=np.nan)
        gaps = np.flatnonzero(np.diff(rows[:, 0]) - np.nan_to_num(rows[1:, 7]) > gap_s)
        parts = np.split(rows[:, :7], gaps + 1)
        usable = [part for part in parts if np.count_nonzero(~np.isnan(part[:, 2])) >= _LEAST_ROWS]
        if not usable:
            advice = "; if the test ran on across its long intervals, give a larger --gap" * bool(len(gaps))
            raise CalibrationError(f"{name}: it has no {_LEAST_ROWS} readings in a row with no gap{advice}")
        runs += [Run(name, *np.ascontiguousarray(part.T)) for part in usable]
    return runs


def standardised(runs: Sequence[Run]) -> tuple[list[Run], float, Array]:
    """With a gauge of a standard swing, zero and resolution; then the scale and the zeros that undo that.

    A fit has several nearly equal minima, and a last digit can choose between them. This gives it the same
    digits whatever the gauge's unit and zero.
    """
    scale = _swing_of(runs) / _STANDARD_SWING_UM or 1.0
    zeros = np.array(
        [0 if np.isnan(run.expansion_um).all() else np.nanmedian(run.expansion_um) for run in runs]
    )
    steps = [
        np.rint((run.expansion_um - zero) / scale / _STANDARD_STEP_UM)
        for run, zero in zip(runs, zeros, strict=True)
    ]
    runs = [replace(run, expansion_um=_STANDARD_STEP_UM * own) for run, own in zip(runs, steps, strict=True)]
    return runs, scale, zeros


class Points:
    """About `count` rows to score. They mostly follow the charge, and crowd where the voltage moves fast."""

    def __init__(self, runs: Sequence[Run], ambient_c: float, count: int) -> None:
        self.runs, self.ambient_c = runs, ambient_c
        charges_ah = [run.charge_ah for run in runs]
        passed_ah = [np.abs(np.diff(charge_ah, prepend=0)) for charge_ah in charges_ah]
        self.throughput_ah = float(sum(map(np.sum, passed_ah)))
        self.span_ah = float(max(map(np.ptp, charges_ah)))
        if not self.span_ah > 0:
            raise CalibrationError("no current flows in the logs; log a full charge or discharge")
        moved_v = [_voltage_travel_v(run) for run in runs]
        total_s = sum(np.ptp(run.time_s) for run in runs)
        chosen: list[NDArray[np.intp]] = []
        for run, passed in zip(runs, passed_ah, strict=True):
            progress = (
                0.6 * np.cumsum(passed) / self.throughput_ah + 0.25 * (run.time_s - run.time_s[0]) / total_s
            )
            progress += 0.15 * np.cumsum(moved_v[len(chosen)]) / (sum(map(np.sum, moved_v)) + 1e-9)
            scored = np.diff(np.floor(count * progress), prepend=-1) > 0
            # The ends of the window are seen only where the charge turns.
            scored[[0, -1, (charge_ah := charges_ah[len(chosen)]).argmin(), charge_ah.argmax()]] = True
            chosen.append(scored)

        def at_points(values: Sequence[Array]) -> Array:
            return np.concatenate([own[scored] for own, scored in zip(values, chosen, strict=True)])

        self.run = np.repeat(np.arange(len(runs)), [scored.sum() for scored in chosen])
        self.charge_ah = at_points(charges_ah)
        self.elapsed_s = at_points([run.time_s - run.time_s[0] for run in runs])
        self.current_a = at_points([run.current_a for run in runs])
        names = "voltage_v", "expansion_um", "anode_v"
        self.readings = np.array([at_points([getattr(run, name) for run in runs]) for name in names])
        self.voltage_v, self.expansion_um, self.anode_v = self.readings
        # Each point's share of the charge and the time, for a mean that the saturation does not tilt.
        through_ah = at_points([np.cumsum(own) for own in passed_ah])
        self.shares = 0.7 * np.diff(through_ah, prepend=0).clip(0) / self.throughput_ah
        self.shares += 0.3 * np.diff(self.elapsed_s, prepend=0).clip(0) / total_s
        # A run that starts at rest shows the open-circuit voltage itself, which pins its state.
        is_first, is_resting = np.diff(self.run, prepend=-1) > 0, np.abs(self.current_a) < self.span_ah / 50
        self.pinned = is_first & is_resting & ~np.isnan(self.voltage_v)
        self.most_a = float(np.percentile(np.abs(self.current_a), 99.5))
        self.swing_um = _swing_of(runs)
        self.steps = _steps(runs, chosen, self.most_a, _STEPS_PER_POINT * count * max(1, total_s / 86400))

    @property
    def independent_share(self) -> float:
        """Model errors are correlated, so a run holds far fewer independent readings than rows."""
        spans = min(self.throughput_ah / self.span_ah, _MOST_SPANS)
        return min(1.0, _READINGS_PER_SPAN * spans / len(self.run))

    @property
    def direction(self) -> int:
        """1 if the logs only charge, −1 if they only discharge, or else 0. Short pulses do not count."""
        own_ah = [self.charge_ah[self.run == run] for run in range(len(self.runs))]
        up_ah, down_ah = (
            max((way * q - np.minimum.accumulate(way * q)).max() for q in own_ah) for way in (1, -1)
        )
        return int(up_ah > _LEAST_TURN * self.span_ah) - int(down_ah > _LEAST_TURN * self.span_ah)

    @property
    def has_reference(self) -> bool:
        return bool(np.count_nonzero(~np.isnan(self.anode_v)) >= _LEAST_ROWS)


def _voltage_travel_v(run: Run) -> Array:
    """At each row. It is smoothed over a minute, so that noise counts for little."""
    rows = max(1, int(60 * len(run.time_s) / (np.ptp(run.time_s) + 60)))
    known = ~np.isnan(run.voltage_v)
    smooth_v = uniform_filter1d(np.interp(run.time_s, run.time_s[known], run.voltage_v[known]), rows)
    return np.abs(np.diff(smooth_v, prepend=smooth_v[0]))


def _swing_of(runs: Sequence[Run]) -> float:
    """The most that the gauge moves in any run, or 0 with no gauge."""
    readings = [run.expansion_um[~np.isnan(run.expansion_um)] for run in runs]
    return float(max((np.ptp(np.percentile(own, [1, 99])) for own in readings if len(own) > 1), default=0))


def _steps(runs: Sequence[Run], chosen: list[Box], most_a: float, most_steps: float) -> list[Box]:
    """The scored rows, and those on either side of a change of current, as finely as the budget allows."""
    for level_a in most_a * np.geomspace(0.03, 4, 12) + 1e-12:
        changes = [np.diff(np.round(run.current_a / level_a)) != 0 for run in runs]
        kept = [
            scored | np.r_[False, new] | np.r_[new, False]
            for scored, new in zip(chosen, changes, strict=True)
        ]
        if sum(map(np.sum, kept)) <= most_steps:
            break
    all_steps = []
    for run, scored, rows in zip(runs, chosen, kept, strict=True):
        steps = np.zeros(rows.sum(), STEP)
        duration_s = steps["duration_s"] = np.diff(run.time_s[rows], prepend=run.time_s[0])
        steps["end_a"], steps["scored"] = run.current_a[rows], scored[rows]
        # The ramp that ends on the row's own current, and passes the charge of all the rows skipped.
        mean_a = 3600 * np.diff(run.charge_ah[rows], prepend=0) / np.where(duration_s, duration_s, 1)
        steps["start_a"] = 2 * mean_a - steps["end_a"]
        known = ~np.isnan(run.temperature_c)
        steps["kelvin"] = ZERO_CELSIUS_K + (
            np.interp(run.time_s[rows], run.time_s[known], run.temperature_c[known])
            if known.any()
            else np.nan
        )
        all_steps.append(steps)
    return all_steps
