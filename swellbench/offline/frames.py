"""Takes a DataFrame's columns as they are, where the log reader would have nothing to do."""

from typing import Any

import numpy as np

from drivers.logs.signs import SignEvidence, sign_doubts
from drivers.logs.text.annotated import is_annotation
from drivers.logs.text.columns import ANODE_HEADER, BDF_HEADERS, READINGS
from drivers.logs.timing.evidence import SHORT_S
from drivers.logs.timing.intervals import LONG_S
from drivers.logs.timing.stamps import STEP_FRACTION
from drivers.sentinels import CELLS_C, HIGHEST_READ_C, OUT_OF_RANGE, is_out_of_range
from estimator import Cell
from estimator.measurands import MEASURANDS, PRESSURE, Measurand
from hil.charts.blocks import Block
from hil.core.fields import ESTIMATE_FIELDS, HEALTH_FIELDS
from swellbench.offline.tables import SURFACE_PRESSURE_HEADER

_NAMES = dict(zip(BDF_HEADERS[:4], READINGS, strict=False)) | {
    ANODE_HEADER: "reference_anode_v",
    "resumed": "resumed",
}
_GAUGES = {measurand.header: measurand for measurand in MEASURANDS.values()}
_EXPORTED = {"Unix Time / s", "seq", "charge_limit_a", *ESTIMATE_FIELDS, *HEALTH_FIELDS}
_CELL_V, _MOST_C_RATE = (1.0, 5.0), 20


def plain_columns(frame: Any, cell: Cell) -> tuple[Block, Measurand | None] | None:
    """With the kind of its gauge. None unless it has our own headers, and rows that need no repair."""
    headers = [header for header in frame.columns if header not in _EXPORTED and not is_annotation(header)]
    gauges = [header for header in headers if header in _GAUGES]
    if PRESSURE.header in gauges and SURFACE_PRESSURE_HEADER in headers:  # our files have it twice
        headers.remove(SURFACE_PRESSURE_HEADER)
    if not (len(frame) and frame.columns.is_unique and len(gauges) < 2):
        return None
    if not set(BDF_HEADERS[:3]) <= set(headers) <= {*_NAMES, *gauges}:
        return None
    if any(frame[header].dtype.kind not in "fiu" for header in headers):
        return None
    columns = dict.fromkeys(("temperature_c", "gauge"), np.full(len(frame), np.nan))
    columns |= {_NAMES.get(h, "gauge"): frame[h].to_numpy(float, na_value=np.nan) for h in headers}
    steps_s, current_a, voltage_v = np.diff(columns["time_s"]), columns["current_a"], columns["voltage_v"]
    faults = (
        *(np.isinf(values) for values in columns.values()),
        np.isnan(columns["time_s"]) | (np.abs(current_a) > _MOST_C_RATE * cell.nominal_capacity_ah),
        (voltage_v < _CELL_V[0]) | (voltage_v > _CELL_V[1]),
        (columns["temperature_c"] < CELLS_C[0]) | (columns["temperature_c"] >= HIGHEST_READ_C),
        steps_s <= 0,
    )
    if any(fault.any() for fault in faults) or np.isnan(current_a + voltage_v).all():
        return None
    gauge = np.r_[np.inf, columns["gauge"][~np.isnan(columns["gauge"])]]
    suspects = np.flatnonzero(np.isin(np.abs(gauge), list(OUT_OF_RANGE)))
    if any(is_out_of_range(gauge[row], gauge[row - 1]) for row in suspects):
        return None
    # A run's own table says where its gaps are, and the live observer took each interval as it came.
    # That holds only while no row has been taken out of it.
    is_a_run = "resumed" in columns and "seq" in frame and (frame["seq"].diff().iloc[1:] == 1).all()
    if not is_a_run and _has_intervals_to_judge(columns["time_s"], current_a):
        return None
    return columns, None if np.isnan(columns["gauge"]).all() else _GAUGES[gauges[0]]


def doubts_about_the_sign(columns: Block) -> list[str]:
    """What the log reader would say."""
    readings, signs = np.column_stack([columns[name] for name in READINGS[:3]]), SignEvidence()
    for row in readings[~np.isnan(readings).any(axis=1)]:
        signs.add(*row.tolist())
    return sign_doubts(signs.verdict(), 1)


def _has_intervals_to_judge(time_s: Any, current_a: Any) -> bool:
    known = ~np.isnan(current_a)
    steps_s, sizes_a = np.diff(time_s[known]), np.abs(current_a[known])
    changes = np.abs(np.diff(current_a[known])) > STEP_FRACTION * np.maximum(sizes_a[1:], sizes_a[:-1])
    return bool(((steps_s > LONG_S) | (changes & (steps_s > SHORT_S))).any())
