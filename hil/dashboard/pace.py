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

    A channel of which it takes none at all is not waited for. It may be dead, or have missed the last
    samples of a channel that has stopped.
    """

    def __init__(self) -> None:
        self._sent: dict[str, int] = {}
        self._heard: Mapping[str, tuple[int, float]] = {}
        """Each channel's latest sample, and when that was new."""
        self._totals = deque[tuple[float, int]]()
        self._most_behind = _LEAST_SAMPLES

    def on_report(self, report: Report) -> None:
        self._sent[report.channel] = report.measurement.seq

    def heard(self, seqs: Mapping[str, int]) -> None:
        """From any one thread: the latest sample that the dashboard has of each channel."""
        now_s, totals = time.monotonic(), self._totals
        totals.append((now_s, sum(seqs.values())))
        while totals[0][0] < now_s - _LAG_S:
            totals.popleft()
        self._most_behind = max(totals[-1][1] - totals[0][1], _LEAST_SAMPLES, 2 * len(seqs))
        unmoved = {name: last for name, last in self._heard.items() if last[0] == seqs.get(name)}
        self._heard = {name: (seq, now_s) for name, seq in seqs.items()} | unmoved

    async def room(self) -> None:
        while self._is_behind():  # noqa: ASYNC110
            await asyncio.sleep(_LOOK_EVERY_S)

    def _is_behind(self) -> bool:
        since_s = time.monotonic() - _STALLED_S
        moving = ((name, seq) for name, (seq, moved_s) in self._heard.items() if moved_s > since_s)
        return sum(self._sent.get(name, seq) - seq for name, seq in moving) > self._most_behind
