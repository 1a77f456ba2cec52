"""Keeps a fast simulated bench from outrunning its own dashboard."""

import asyncio
import time
from collections import deque
from collections.abc import Mapping

from hil.core.messages import Listener, Report

_LAG_S = 1.0
_LEAST_SAMPLES = 20
_STALLED_S = 3.0
_LOOK_EVERY_S = 0.02


class DashboardPace(Listener):
    """No more samples may be on their way than the dashboard took in the last second.

    One that takes none at all is not waited for.
    """

    def __init__(self) -> None:
        self._sent: dict[str, int] = {}
        self._heard: Mapping[str, int] = {}
        self._totals = deque[tuple[float, int]]()
        self._most_behind, self._moved_s = _LEAST_SAMPLES, -_STALLED_S

    def on_report(self, report: Report) -> None:
        self._sent[report.channel] = report.measurement.seq

    def heard(self, seqs: Mapping[str, int]) -> None:
        """From any one thread: the latest sample that the dashboard has of each channel."""
        now_s, totals = time.monotonic(), self._totals
        totals.append((now_s, sum(seqs.values())))
        while totals[0][0] < now_s - _LAG_S:
            totals.popleft()
        self._most_behind = max(totals[-1][1] - totals[0][1], _LEAST_SAMPLES, 2 * len(seqs))
        self._heard, self._moved_s = seqs, now_s

    async def room(self) -> None:
        while self._is_behind() and time.monotonic() < self._moved_s + _STALLED_S:  # noqa: ASYNC110
            await asyncio.sleep(_LOOK_EVERY_S)

    def _is_behind(self) -> bool:
        return sum(self._sent.get(name, seq) - seq for name, seq in self._heard.items()) > self._most_behind
