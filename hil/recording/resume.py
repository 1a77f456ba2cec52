"""Where a channel's recording ends, and what it takes to go on from there."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from estimator import Observer
from estimator.observers.snapshot import restore
from hil.recording.reader import RecordedChannel, Run
from hil.reports import Measurement

# With no snapshot that fits, as after an upgrade, the observer learns again from this much of the run.
_RELEARNING_SAMPLES = 100_000
_RELEARNING_STEP_S = 20.0


@dataclass(frozen=True)
class Past:
    """The defaults are those of a new run."""

    last: Measurement | None = None
    last_estimate_seq: int = -1
    last_event_seq: int = -1
    progress: dict[str, Any] = field(default_factory=dict)
    recorded: RecordedChannel | None = None

    def next_time_s(self, period_s: float) -> float:
        """Bench time goes on through the gap, as far as the PC's clock can be believed."""
        if self.last is None:
            return 0.0
        periods = max(1, math.ceil((time.time() - self.last.unix_time_s) / period_s))
        return round(self.last.time_s + periods * period_s, 9)

    def lessons(self, observer: Observer, period_s: float, gap_s: float) -> Iterator[Measurement]:
        """Restores what it can into a new observer, and gives the samples that bring it up to date."""
        if not (self.last and self.recorded):
            return
        with Run(self.recorded.run.folder) as run:  # this runs in the observer's own thread
            recorded, first = run.channel(self.recorded.name), 0
            stored = run.query("SELECT seq, observer FROM snapshots WHERE channel = ?", recorded.id)
            if stored and stored[0][0] <= self.last.seq and restore(observer, stored[0][1]):
                first = stored[0][0] + 1
            if self.last_estimate_seq - first > _RELEARNING_SAMPLES:
                every = max(1, int(min(_RELEARNING_STEP_S, gap_s / 3) / period_s))
                first = max(first, self.last_estimate_seq - every * _RELEARNING_SAMPLES)
                yield from recorded.measurements(first, self.last_estimate_seq, every)
                first = self.last_estimate_seq + 1
            yield from recorded.measurements(first, self.last.seq)


def past_of(recorded: RecordedChannel) -> Past:
    last = next(recorded.measurements(recorded.last_seq("samples")), None)
    return Past(
        last, recorded.last_seq("estimates"), recorded.last_seq("events"), recorded.progress(), recorded
    )
