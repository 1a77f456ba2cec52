"""Recognises the hour that local dates skip or repeat when clocks change."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

HOUR_S = 3600
# One for each rule that is in wide use.
_ZONES = (
    *("Europe/London", "Europe/Berlin", "Europe/Athens", "America/New_York", "America/Santiago"),
    *("Australia/Sydney", "Pacific/Auckland", "Asia/Jerusalem", "Africa/Cairo"),
)


def clock_change_s(before_s: float, after_s: float, usual_s: float) -> int:
    """An hour, minus an hour or 0: what a change of the clocks adds between two local dates.

    The dates are counted as if they were UTC, and rows are expected `usual_s` apart.
    """
    written_s = after_s - before_s
    change_s = HOUR_S if written_s > usual_s else -HOUR_S
    true_s = written_s - change_s
    if not (0 <= true_s <= 2.5 * usual_s + 60 and abs(true_s - usual_s) < abs(written_s - usual_s)):
        return 0
    try:
        before, after = (datetime.fromtimestamp(date_s, UTC) for date_s in (before_s, after_s))
        for zone in map(ZoneInfo, _ZONES):
            passed_s = (
                after.replace(tzinfo=zone, fold=1).timestamp() - before.replace(tzinfo=zone).timestamp()
            )
            if abs(passed_s - true_s) < 1 and (change_s > 0 or written_s <= 0):
                return change_s
    except (KeyError, ValueError, OverflowError, OSError):  # no time zone data, or no date
        pass
    return 0
