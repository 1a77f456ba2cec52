"""What travels along a channel: a measurement goes to the observer, and a report comes out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from estimator import Estimate, Event, Health, Sample


@dataclass(slots=True)
class Measurement:
    seq: int
    time_s: float
    """Since the run began. A replayed sample keeps its log's own time."""
    unix_time_s: float
    sample: Sample
    events: Sequence[Event] = ()
    truth: Mapping[str, float] | None = None


@dataclass(slots=True)
class Report:
    channel: str
    measurement: Measurement
    estimate: Estimate
    health: Health
    readings_set_aside: int
    events: Sequence[Event]


class Listener(Protocol):
    def __call__(self, report: Report, /) -> None:
        """Take a report, without waiting for anything."""
