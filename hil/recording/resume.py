"""Where a channel's recording ends, and what it takes to go on from there."""

import logging
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from estimator import Event, Observer
from estimator.observers.snapshot import recall, restore
from hil.core.messages import Measurement, Report
from hil.recording.outage import ClockReading, outage_since
from hil.recording.reader import RecordedChannel, Run

# With no snapshot that fits, as after an upgrade, the observer learns again from this much of the run.
# It begins with the health that was recorded before that.
_RELEARNING_SAMPLES = 1_000_000
_RELEARNING_STEP_S = 20.0
_STEADY_C_RATE = 0.005
_MOST_UNTHINNED_SAMPLES = 20_000


@dataclass(frozen=True)
class RecordedState:
    """The defaults are those of a new run."""

    last: Measurement | None = None
    last_estimate_seq: int = -1
    last_event_seq: int = -1
    progress: dict[str, Any] = field(default_factory=dict)
    recorded: RecordedChannel | None = None
    run_goes_on: bool = False
    """Even if this channel is new to it."""
    last_report: Report | None = None

    @property
    def test(self) -> int:
        return self.recorded.test if self.recorded else 1

    @property
    def next_seq(self) -> int:
        return self.last.seq + 1 if self.last else self.recorded.seqs.start if self.recorded else 0

    def go_on(self, period_s: float) -> tuple[float, list[Event]]:
        """The next `time_s`, and any warning about the PC's clock. `progress` takes note of a jump."""
        if self.last is None:
            return 0.0, []
        clocks = [ClockReading(*reading) for reading in self.progress.get("earlier_clocks", ())]
        outage = outage_since(ClockReading(self.last.unix_time_s, self.last.time_s), clocks, time.time())
        self.progress["earlier_clocks"] = outage.earlier_clocks
        periods = max(1, math.ceil(outage.duration_s / period_s))
        events = [Event("warning", "clock_jumped", outage.warning)] if outage.warning else []
        return round(self.last.time_s + periods * period_s, 9), events

    def samples_to_relearn(self, observer: object, gap_s: float) -> Iterator[Measurement]:
        """Restores what it can into a new observer, and gives the samples that bring it up to date."""
        if not (self.last and self.recorded):
            return
        with Run(self.recorded.run.folder) as run:  # this runs in the observer's own thread
            recorded = run.channel(self.recorded.name, self.test)
            first, usable = recorded.seqs.start, range(recorded.first_seq_of_model(), self.next_seq)
            stored = run.query("SELECT seq, observer FROM snapshots WHERE channel = ?", recorded.id)
            if not isinstance(observer, Observer):
                pass  # a user's own has only the record
            elif stored and stored[0][0] in usable and restore(observer, stored[0][1]):
                first = stored[0][0] + 1
            elif (
                health := recorded.trusted_health(self.last_estimate_seq - _RELEARNING_SAMPLES)
            ).capacity_ah:
                recall(observer, health)
            if self.last_estimate_seq - first > _MOST_UNTHINNED_SAMPLES:
                logging.getLogger(__name__).info("%s: learning again from the recording", recorded.name)
                first = max(first, self.last_estimate_seq - _RELEARNING_SAMPLES)
                steady_a = _STEADY_C_RATE * recorded.cell().nominal_capacity_ah
                old = recorded.measurements(first, self.last_estimate_seq)
                yield from _thinned(old, min(_RELEARNING_STEP_S, gap_s / 3), steady_a)
                first = self.last_estimate_seq + 1
            yield from recorded.measurements(first, self.last.seq)


def recorded_states_in(run: Run) -> dict[str, RecordedState]:
    channels = run.channels()
    goes_on = any(channel.last_seq("samples") >= 0 for channel in channels.values())
    return {name: recorded_state_of(recorded, run_goes_on=goes_on) for name, recorded in channels.items()}


def recorded_state_of(recorded: RecordedChannel, *, run_goes_on: bool) -> RecordedState:
    return RecordedState(
        next(recorded.measurements(recorded.last_seq("samples")), None),
        recorded.last_seq("estimates"),
        recorded.last_seq("events"),
        recorded.progress(),
        recorded,
        run_goes_on,
        recorded.last_report(),
    )


def _thinned(measurements: Iterator[Measurement], step_s: float, steady_a: float) -> Iterator[Measurement]:
    """Skips only where the current is steady, so that the charge is counted as it was."""
    kept = skipped = None
    for measurement in measurements:
        current_a = measurement.sample.current_a
        is_steady = (
            kept is not None
            and not (measurement.resumed or measurement.bridge)
            and current_a is not None
            and kept.sample.current_a is not None
            and abs(current_a - kept.sample.current_a) <= steady_a
            and measurement.time_s - kept.time_s <= step_s
        )
        if is_steady:
            skipped = measurement
            continue
        yield from filter(None, (skipped, measurement))
        kept, skipped = measurement, None
    if skipped:
        yield skipped
