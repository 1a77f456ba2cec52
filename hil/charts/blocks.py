"""A stretch of a channel's samples as columns, with NaN for what is unknown."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, get_args

import numpy as np

from estimator.cells.parameters import Array
from estimator.measurands import MEASURANDS
from estimator.observers.messages import Quality
from hil.core.fields import SAMPLE_FIELDS, table_fields
from hil.recording.reader import RecordedChannel, Run

Block = dict[str, Array]

QUALITIES: tuple[str, ...] = get_args(Quality)
STATES = ("soc", "neg_surface", "neg_average", "pos_surface", "pos_average", "anode_potential_v")
AGEING: tuple[str, ...] = ("capacity_ah", "lli", "lam_neg", "lam_pos", "extra_resistance_ohm", "neg_kinetics")
AGEING += ("expansion_gain", *(measurand.field_of("zero") for measurand in MEASURANDS.values()))
FORECASTS = ("voltage_model_v", *(measurand.field_of("model") for measurand in MEASURANDS.values()))

_MEASURED = ("time_s", "resumed", *SAMPLE_FIELDS)  # `resumed` is 1 where the samples just before are missing
_SHARP = (*FORECASTS, "anode_potential_v", "anode_potential_v_sd")
_SMOOTH = (*STATES[:-1], *(f"{name}_sd" for name in STATES[:-1]))
_HEALTH = (*AGEING, *(f"{name}_sd" for name in AGEING))
_TRUE = tuple(f"true_{name}" for name in (*STATES, *AGEING))
_OF_LOGS = ("reference_anode_v", "bridged_s", "mean_current_a")
_COLUMNS = (*_MEASURED, *_OF_LOGS, *_SHARP, *_SMOOTH, *_HEALTH, *_TRUE)
_QUALITY_SQL = f"CASE quality {' '.join(f'WHEN {name!r} THEN {n}' for n, name in enumerate(QUALITIES))} END"
_ROWS = 10_000
_MOST_SMOOTH_ROWS = 100_000
_LONGEST_STRIDE = 50


def block_of(rows: Sequence[Mapping[str, Any]]) -> Block:
    """From published fields, with `true_` before the truth's. `quality` becomes a place in QUALITIES."""
    block = dict(
        zip(_COLUMNS, _columns((list(map(row.get, _COLUMNS)) for row in rows), len(_COLUMNS)), strict=True)
    )
    places = {name: float(place) for place, name in enumerate(QUALITIES)}
    return block | {"quality": np.array([places.get(row.get("quality", ""), np.nan) for row in rows])}


def has_health(block: Block) -> Any:
    """The rows with an estimate of health, and with a quality to judge it by."""
    return ~np.isnan(block["capacity_ah"] + block["quality"])


def bridged_s(block: Block) -> Array:
    """The time before each row that a log vouches for, and that is therefore no gap."""
    return np.nan_to_num(block["bridged_s"])


def is_mismatch(block: Block) -> Any:
    return block["quality"] == QUALITIES.index("mismatch")


def recorded_blocks(channel: RecordedChannel, mapped: Callable[..., Iterable[Any]] = map) -> Iterator[Block]:
    """`mapped` may share the reading out among processes."""
    end, health = channel.last_seq("samples") + 1, np.full((len(_HEALTH) + 1, 1), np.nan)
    health[0] = -1
    # Another kind of gauge has only empty columns, which would take a tenth of the time.
    own = table_fields(_COLUMNS, channel.measurand)
    skipped = [name for name in _COLUMNS if name not in own and not name.startswith("true_")]
    read = partial(_read, channel.run.folder, channel.id, end, skipped)
    for stride, (seqs, *measured), sharp, smooth, true, healths in mapped(read, range(0, end, _ROWS)):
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


def _read(
    folder: Path, channel: int, end: int, skipped: list[str], first: int
) -> tuple[int, *tuple[Array, ...]]:
    """SQLite hands values over slowly, so a long run's smooth ones are read in strides, but for its end."""
    stride = 1 if end - first <= 2 * _ROWS else min(math.ceil(end / _MOST_SMOOTH_ROWS), _LONGEST_STRIDE)
    found = []
    with Run(folder) as run:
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
            rows = run.query(f"{sql} ORDER BY seq", channel, first, min(first + _ROWS, end))
            found.append(np.full((len(names) + 1, len(rows)), np.nan))
            found[-1][[0, *(1 + names.index(name) for name in wanted)]] = _columns(rows, len(wanted) + 1)
    return stride, *found


def _at(seqs: Array, found: Array, holds: float) -> Array:
    """Each of the rows that were found stands for up to `holds` samples from its own `seq` on."""
    padded = np.insert(found[1:], 0, np.nan, axis=1)
    places = np.searchsorted(found[0], seqs, "right")
    return padded.take(np.where(seqs - np.append(0, found[0])[places] < holds, places, 0), axis=1)


def _columns(rows: Iterable[Sequence[Any]], width: int) -> Array:
    return np.fromiter(chain.from_iterable(rows), float).reshape(-1, width).T
