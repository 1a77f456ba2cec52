"""A stretch of a channel's samples as columns, with NaN for what is unknown."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from estimator.compiled import Array
from estimator.measurands import MEASURANDS
from estimator.observers.messages import QUALITIES
from hil.core.fields import EXCESSES, SAMPLE_FIELDS, table_fields
from hil.recording.reader import RecordedChannel

Block = dict[str, Array]

STATES = ("soc", "neg_surface", "neg_average", "pos_surface", "pos_average", "anode_potential_v", "plated_ah")
AGEING: tuple[str, ...] = ("capacity_ah", "lli", "lam_neg", "lam_pos", "extra_resistance_ohm", "neg_kinetics")
AGEING += ("expansion_gain", *(measurand.field_of("zero") for measurand in MEASURANDS.values()))
FORECASTS = ("voltage_model_v", *(measurand.field_of("model") for measurand in MEASURANDS.values()))

_MEASURED = ("time_s", "resumed", *SAMPLE_FIELDS)  # `resumed` is 1 where the samples just before are missing
_SHARP = (*FORECASTS, "anode_potential_v", "anode_potential_v_sd", "plated_ah")
_SMOOTH = tuple(
    name
    for name in (*STATES, *(f"{name}_sd" for name in STATES), *EXCESSES, "visible_plating_ah")
    if name not in _SHARP
)
_HEALTH = (*AGEING, *(f"{name}_sd" for name in AGEING))
_TRUE = tuple(f"true_{name}" for name in (*STATES, *AGEING))
_OF_LOGS = ("reference_anode_v", "bridged_s", "mean_current_a")
BLOCK_COLUMNS = (*_MEASURED, *_OF_LOGS, *_SHARP, *_SMOOTH, *_HEALTH, *_TRUE)
_QUALITY_SQL = f"CASE quality {' '.join(f'WHEN {name!r} THEN {n}' for n, name in enumerate(QUALITIES))} END"
_ROWS = 10_000
_MOST_SMOOTH_ROWS = 100_000
_LONGEST_STRIDE = 50


def block_of(rows: Sequence[Mapping[str, Any]]) -> Block:
    """From published fields, with `true_` before the truth's. `quality` becomes a place in QUALITIES."""
    block = dict(
        zip(
            BLOCK_COLUMNS,
            _columns((list(map(row.get, BLOCK_COLUMNS)) for row in rows), len(BLOCK_COLUMNS)),
            strict=True,
        )
    )
    places = {name: float(place) for place, name in enumerate(QUALITIES)}
    return block | {"quality": np.array([places.get(row.get("quality", ""), np.nan) for row in rows])}


def has_health(block: Block) -> Any:
    """The rows with an estimate of health, and with a quality to judge it by."""
    return ~np.isnan(block["capacity_ah"] + block["quality"])


def bridged_s(block: Block) -> Array:
    """The time before each row that a log vouches for, and that is therefore no gap."""
    return np.nan_to_num(block["bridged_s"])


def throughputs_ah(block: Block, before_s: float, gap_s: float) -> Array:
    """The charge since the row before, in either direction. A gap counts for no more than `gap_s`."""
    steps_s = np.minimum(np.diff(block["time_s"], prepend=before_s), gap_s + bridged_s(block))
    return np.nan_to_num(np.abs(block["current_a"]) * steps_s / 3600)


def is_mismatch(block: Block) -> Any:
    return block["quality"] == QUALITIES.index("mismatch")


def recorded_blocks(channel: RecordedChannel) -> Iterator[Block]:
    end, health = channel.last_seq("samples") + 1, np.full((len(_HEALTH) + 1, 1), np.nan)
    health[0] = -1
    # Another kind of gauge has only empty columns, which would take a tenth of the time.
    own = table_fields(BLOCK_COLUMNS, channel.measurand)
    skipped = [name for name in BLOCK_COLUMNS if name not in own and not name.startswith("true_")]
    for first in range(channel.seqs.start, end, _ROWS):
        stride, (measured, sharp, smooth, true, healths) = _read(channel, end, skipped, first)
        seqs, measured = measured[0], measured[1:]
        block, health = dict(zip(_MEASURED, measured, strict=True)), np.hstack([health[:, -1:], healths])
        block.update(dict.fromkeys(_OF_LOGS, np.full(len(seqs), np.nan)))
        for names, found, holds in (
            ((*_SHARP, "quality"), sharp, 1),
            (_SMOOTH, smooth, stride),
            (_TRUE, true, stride),
            (_HEALTH, health, math.inf),
        ):
            block.update(zip(names, _at(seqs, found, holds), strict=True))
        if len(seqs):  # a full disk leaves holes
            yield block


def truth_in(channel: RecordedChannel, seqs: Array) -> Block:
    """For a replay's block, once its observer has been through it."""
    sql = f"SELECT seq, {', '.join((*STATES, *AGEING))} FROM truths WHERE channel = ? AND seq BETWEEN ? AND ?"
    found = _columns(
        channel.run.query(f"{sql} ORDER BY seq", channel.id, *seqs[[0, -1]].tolist()), len(_TRUE) + 1
    )
    return dict(zip(_TRUE, _at(seqs, found, 1), strict=True))


def _read(channel: RecordedChannel, end: int, skipped: list[str], first: int) -> tuple[int, list[Array]]:
    """SQLite hands values over slowly, so a long run's smooth ones are read in strides, but for its end."""
    stride = min(math.ceil((end - channel.seqs.start) / _MOST_SMOOTH_ROWS), _LONGEST_STRIDE)
    stride = 1 if end - first <= 2 * _ROWS else stride
    found = []
    for table, names, every in (
        ("samples", _MEASURED, 1),
        ("estimates", (*_SHARP, _QUALITY_SQL), 1),
        ("estimates", _SMOOTH, stride),
        ("truths", (*STATES, *AGEING), stride),
        ("healths", _HEALTH, 1),
    ):
        wanted = [name for name in names if name not in skipped]
        sql = f"SELECT seq, {', '.join(wanted)} FROM {table} WHERE channel = ? AND seq >= ? AND seq < ?"
        sql += f" AND (seq - {first}) % {every} = 0" * (every > 1)
        rows = channel.run.query(f"{sql} ORDER BY seq", channel.id, first, min(first + _ROWS, end))
        found.append(np.full((len(names) + 1, len(rows)), np.nan))
        found[-1][[0, *(1 + names.index(name) for name in wanted)]] = _columns(rows, len(wanted) + 1)
    return stride, found


def _at(seqs: Array, found: Array, holds: float) -> Array:
    """Each of the rows that were found stands for up to `holds` samples from its own `seq` on."""
    padded = np.insert(found[1:], 0, np.nan, axis=1)
    places = np.searchsorted(found[0], seqs, "right")
    return padded.take(np.where(seqs - np.append(0, found[0])[places] < holds, places, 0), axis=1)


def _columns(rows: Iterable[Sequence[Any]], width: int) -> Array:
    return np.fromiter(chain.from_iterable(rows), float).reshape(-1, width).T
