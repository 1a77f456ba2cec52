"""What travels along a channel: a measurement goes to the observer, and a report comes out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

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
    reference_anode_v: float | None = None
    """A reference electrode's reading, from a log. It is only compared with the estimate."""
    bridge: tuple[float, float | None] | None = None
    """From a log: for how long its test ran on before this row, and at what mean current."""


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


class Listener:
    """None of its methods may wait for anything."""

    def on_measurement(self, channel: str, measurement: Measurement) -> None:
        pass

    def on_report(self, report: Report) -> None:
        pass

    def on_notice(self, notice: Notice) -> None:
        pass
