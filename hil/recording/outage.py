"""How long a run was away, by a PC clock that may have jumped meanwhile.

The PC's uptime is no witness: it is lost at a reboot, and stands still in a paused virtual machine.
"""

from typing import NamedTuple

_DAY_S = 86_400
_LONGEST_DAYS = 365
_SLACK_S = 60.0  # a time server's usual corrections are no jumps


class ClockReading(NamedTuple):
    """A sample's two times."""

    unix_time_s: float
    time_s: float


class Outage(NamedTuple):
    duration_s: float
    earlier_clocks: list[ClockReading]
    """The last reading before each jump, kept in case the clock is put right again."""
    warning: str | None = None


def outage_since(last: ClockReading, earlier_clocks: list[ClockReading], now_unix_s: float) -> Outage:
    """Of the clocks that the run has known, the one that makes the outage shortest is believed."""

    def away_s(clock: ClockReading) -> float:
        return now_unix_s - clock.unix_time_s - (last.time_s - clock.time_s)

    possible_s = [
        away_s(clock)
        for clock in (last, *earlier_clocks)
        if now_unix_s >= clock.unix_time_s - _SLACK_S and away_s(clock) <= _LONGEST_DAYS * _DAY_S
    ]
    shown_s = away_s(last)
    jump = f"the PC's clock is {_span(abs(shown_s))} {'before' if shown_s < 0 else 'after'} the last sample"
    if not possible_s:
        why = f", and an outage counts only up to {_LONGEST_DAYS} days" * (shown_s > 0)
        return Outage(
            0.0, [*earlier_clocks, last], f"{jump}{why}, so time_s goes on with no gap; check the clock"
        )
    duration_s = min(possible_s, key=abs)
    if abs(duration_s - shown_s) <= _SLACK_S:
        return Outage(shown_s, earlier_clocks)
    gap = _span(max(0.0, duration_s))
    return Outage(duration_s, [], f"{jump}, and seems to be back from its earlier jump, so the gap is {gap}")


def _span(time_s: float) -> str:
    if time_s >= 2 * _DAY_S:
        return f"{time_s / _DAY_S:.0f} days"
    return f"{time_s / 3600:.1f} hours" if time_s >= 3600 else f"{time_s:.0f} s"
