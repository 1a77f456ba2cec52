"""What travels along a channel: a measurement goes to the observer, and a report comes out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from estimator import Estimate, Event, Health, Sample

NO_SAMPLE = -1


@dataclass(slots=True)
class Measurement:
    seq: int
    """With NO_SAMPLE, it is only for the limits and for its events."""
    time_s: float
    """Since the test began. A row of a log keeps the log's own time."""
    unix_time_s: float
    sample: Sample
    events: Sequence[Event] = ()
    truth: Mapping[str, float] | None = None
    output_off: bool = False
    """The cycler has said that this is why it gives no reading."""
    raw: tuple[float | None, ...] = (None,) * 6
    """What has arrived since the last sample, before sign, scale and offset."""
    resumed: bool = False
    """The service was not running just before."""
    clock_s: float = 0.0
    """By the clock of this start, which begins at 0."""
    frozen: Sequence[str] = ()
    """The roles whose readings were taken out of the sample for that."""
    bridge: tuple[float, float | None] | None = None
    """From a log: for how long its test ran on before this row, and at what mean current."""
    is_history: bool = False
    """It was in its file before anybody watched, so it trips nothing and raises no alert."""
    excused: Sequence[str] = ()
    """The roles whose silence does not count."""


@dataclass(frozen=True)
class Backlog:
    """Many rows of history. They are recorded, and not published."""

    first_seq: int
    unix_time_s: float
    times_s: list[float]
    readings: list[tuple[Any, ...]]
    """As a sample has them."""
    raws: list[tuple[Any, ...]]
    bridges: Sequence[tuple[float, float | None] | None]
    measures: str


@dataclass(frozen=True)
class Estimated:
    """Of a backlog. Each health and each event comes with its row."""

    estimates: list[list[Any]]
    healths: list[tuple[int, Health]]
    events: list[tuple[int, Event]]
    readings_set_aside: int
    snapshot: bytes | None = None


@dataclass(slots=True)
class Report:
    channel: str
    measurement: Measurement
    estimate: Estimate
    health: Health
    readings_set_aside: int
    charge_limit_a: float | None = None
    health_is_new: bool = False
    doubted_probe_c: float | None = None
    """How warm the observer takes the cell to be, while it does not believe the thermocouple."""
    feared_c: float | None = None
    """What the temperature limits are held against, besides the reading."""
    snapshot: bytes | None = None
    """Of the observer, now and then."""


@dataclass(frozen=True)
class ControlState:
    mode: Literal["monitoring", "running", "paused", "ended", "stopped", "tripped", "failed"]
    step: str | None = None
    step_number: int | None = None
    step_count: int | None = None
    trip: str | None = None
    output: Literal["on", "off", "unknown"] | None = None
    """None unless we have switched it."""
    fault: str | None = None
    cycle: int | None = None


@dataclass(frozen=True, slots=True)
class Notice:
    """An event, or a new state. It does not wait for the observer."""

    channel: str
    time_s: float
    unix_time_s: float
    content: Event | ControlState
    seq: int
    """Of the channel's latest event."""
    is_history: bool = False


class Listener:
    """None of its methods may wait for anything."""

    def on_measurement(self, channel: str, measurement: Measurement) -> None:
        pass

    def on_backlog(self, channel: str, backlog: Backlog, estimated: Estimated | None) -> None:
        pass

    def on_report(self, report: Report) -> None:
        pass

    def on_notice(self, notice: Notice) -> None:
        pass
