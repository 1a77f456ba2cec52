"""One channel's past, gathered from its messages."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

from estimator.observers.messages import USUAL_GAP_S
from hil.charts.blocks import block_of, recorded_blocks
from hil.charts.trace import Trace
from hil.recording.reader import Run

_BUCKETS, _RECENT_BUCKETS = 1500, 250
_GAP_PERIODS = 5
_MOST_WAITING_ROWS = 300
_MOST_EVENTS = 100  # of each level and of notes, so that routine ones push no other out

Payload = dict[str, Any]


class History:
    def __init__(self) -> None:
        self.gap_s = USUAL_GAP_S
        self._trace = Trace(_BUCKETS, _RECENT_BUCKETS)
        self._rows: list[Payload] = []
        self._stray: Payload | None = None
        self._health: Payload = {}
        self._started_s = 0.0
        self._events: dict[str, dict[object, Payload]] = {k: {} for k in ("info", "warning", "error", "note")}
        self.has_no_period = False
        self.unbroken_from: int | None = None
        """The `seq` since which every sample has been heard."""

    @classmethod
    def recorded(cls, folder: Path, name: str, gap_s: float, test: int | None = None) -> Self:
        history = cls()
        with Run(folder) as run:
            channel = run.channel(name, test)
            for block in recorded_blocks(channel):
                history._trace.extend(block, gap_s)
            for notice in channel.events():
                stamp = {"time_s": notice.time_s, "unix_time_s": notice.unix_time_s}
                history.add_event(asdict(notice.content) | stamp)
        return history

    def note_start(self, description: Payload) -> None:
        self._started_s = description["unix_time_s"] or 0
        self.has_no_period = description["period_s"] is None
        self.gap_s = _GAP_PERIODS * abs(description["period_s"] or 0) or self.gap_s

    def add(self, kind: str, payload: Payload) -> None:
        """A sample, an estimate or a truth."""
        time_s, seq = payload["time_s"], payload["seq"]
        fields = {f"true_{name}": value for name, value in payload.items()} if kind == "truth" else payload
        last, stray = self._rows[-1] if self._rows else None, self._stray
        for row in (last, stray):
            if row and (row["seq"], row["time_s"]) == (seq, time_s):
                row.update(fields)
                return
        row = {**self._health, "time_s": time_s, "seq": seq, **fields}
        if self.has_no_period:  # its rows may be minutes apart, so only a `gap` event breaks its lines
            row["bridged_s"] = math.inf
        if not last:
            self.unbroken_from = seq
        # A repeat or a new run replaces history, so one stray message is not enough: the next must follow it.
        if last and not _follows(row, last):
            if not (stray and _follows(row, stray)):
                self._stray = row
                return
            self._jump_to(stray, last)
        elif last:
            row["resumed"] = (last.get("unix_time_s") or 0) < self._started_s <= (row.get("unix_time_s") or 0)
        self._stray = None
        self._rows.append(row)
        if len(self._rows) > _MOST_WAITING_ROWS:
            self.trace()

    def add_health(self, payload: Payload) -> None:
        self._health = {name: value for name, value in payload.items() if name not in ("time_s", "quality")}
        for row in (*self._rows[-1:], self._stray):
            if row and row["time_s"] == payload["time_s"]:
                row.update(self._health)

    def add_event(self, event: Payload) -> None:
        is_note = (
            event["code"] == "note"
        )  # which may be made again while a stopped channel's time stands still
        kept = self._events.get("note" if is_note else event["level"], self._events["info"])
        kept[event["time_s"], event["code"], event["message"], is_note and event["unix_time_s"]] = event
        if len(kept) > _MOST_EVENTS:
            del kept[next(iter(kept))]
        if event["code"] == "gap" and self._rows and self._rows[-1]["time_s"] == event["time_s"]:
            self._rows[-1]["resumed"] = True

    def events(self) -> list[Payload]:
        """Newest first."""
        events = [event for kept in self._events.values() for event in kept.values()]
        return sorted(events, key=_moment)[::-1]

    def trace(self) -> Trace:
        if self._rows:
            self._trace.extend(block_of(self._rows), self.gap_s)
            del self._rows[:-1]  # which may yet get its estimate
        return self._trace

    def begin_with(self, earlier: "History") -> None:
        earlier._trace.go_on_with(self.trace())
        for event in reversed(self.events()):
            earlier.add_event(event)
        self._trace, self._events = earlier._trace, earlier._events

    def _jump_to(self, row: Payload, last: Payload) -> None:
        self.trace()
        self.unbroken_from = row["seq"]
        is_newer = (row.get("unix_time_s") or 0) > (last.get("unix_time_s") or 0)
        self._rows, row["resumed"] = [row], is_newer or row["seq"] > last["seq"]
        if is_newer and row["seq"] <= last["seq"] // 2:  # a new run: a kill costs only a few samples
            self._trace = Trace(_BUCKETS, _RECENT_BUCKETS)
            self._events = {level: self._since_start(kept) for level, kept in self._events.items()}

    def _since_start(self, events: dict[Any, Payload]) -> dict[Any, Payload]:
        return {key: event for key, event in events.items() if (event["unix_time_s"] or 0) >= self._started_s}


def _moment(event: Payload) -> tuple[float, float]:
    return event["time_s"] or 0, event["unix_time_s"] or 0


def _follows(row: Payload, last: Payload) -> bool:
    return row["seq"] == last["seq"] + 1 and row["time_s"] >= last["time_s"]
