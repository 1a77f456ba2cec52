"""A stretch of a channel's samples as columns, with NaN for what is unknown."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import Any, get_args

import numpy as np

from estimator.cells.parameters import Array
from estimator.observers.messages import Quality
from hil.fields import SAMPLE_FIELDS
from hil.recording.reader import RecordedChannel

Block = dict[str, Array]

QUALITIES: tuple[str, ...] = get_args(Quality)
STATES = ("soc", "neg_surface", "neg_average", "pos_surface", "pos_average", "anode_potential_v")
AGEING = ("capacity_ah", "lli", "lam_neg", "lam_pos", "extra_resistance_ohm")
FORECASTS = ("voltage_model_v", "expansion_model_um")

_ESTIMATED = (*STATES, *(f"{name}_sd" for name in STATES), *FORECASTS)
_HEALTH = (*AGEING, *(f"{name}_sd" for name in AGEING))
_TRUE = tuple(f"true_{name}" for name in (*STATES, *AGEING))
# `resumed` is 1 where the samples just before are missing. `quality` is a place in QUALITIES.
_COLUMNS = ("time_s", "resumed", *SAMPLE_FIELDS, *_ESTIMATED, *_HEALTH, *_TRUE)
_QUALITY_SQL = f"CASE quality {' '.join(f'WHEN {name!r} THEN {n}' for n, name in enumerate(QUALITIES))} END"
_ROWS = 10_000


def block_of(rows: Sequence[Mapping[str, Any]]) -> Block:
    """From rows of published fields, with `true_` before those of the truth."""
    block = dict(zip(_COLUMNS, _columns([list(map(row.get, _COLUMNS)) for row in rows]), strict=True))
    places = {name: float(place) for place, name in enumerate(QUALITIES)}
    return block | {"quality": np.array([places.get(row.get("quality", ""), np.nan) for row in rows])}


def recorded_blocks(channel: RecordedChannel) -> Iterator[Block]:
    """Tables are matched here, as a join in SQLite takes twice as long."""

    def read(table: str, names: Sequence[str], first: int) -> Array:
        sql = f"SELECT seq, {', '.join(names)} FROM {table} WHERE channel = ? AND seq >= ? AND seq < ?"
        rows = channel.run.query(f"{sql} ORDER BY seq", channel.id, first, min(first + _ROWS, end))
        return _columns(rows) if rows else np.empty((len(names) + 1, 0))

    end, health = channel.last_seq("samples") + 1, np.full((len(_HEALTH) + 1, 1), np.nan)
    for first in range(0, end, _ROWS):
        seqs, *measured = read("samples", _COLUMNS[:6], first)
        block = dict(zip(_COLUMNS[:6], measured, strict=True))
        for table, names, selected in (
            ("estimates", (*_ESTIMATED, "quality"), (*_ESTIMATED, _QUALITY_SQL)),
            ("truths", _TRUE, (*STATES, *AGEING)),
        ):
            found, columns = read(table, selected, first), np.full((len(names), len(seqs)), np.nan)
            columns[:, np.isin(seqs, found[0])] = found[1:, np.isin(found[0], seqs)]
            block.update(zip(names, columns, strict=True))
        health = np.hstack([health[:, -1:], read("healths", _HEALTH, first)])
        block.update(zip(_HEALTH, health[1:, np.searchsorted(health[0, 1:], seqs, "right")], strict=True))
        if len(seqs):  # a full disk leaves holes
            yield block


def _columns(rows: Sequence[Sequence[Any]]) -> Array:
    return np.fromiter(chain.from_iterable(rows), float, len(rows) * len(rows[0])).reshape(len(rows), -1).T
