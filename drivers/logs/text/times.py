"""Durations and dates, as programs in any country write them."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime
from functools import lru_cache

from drivers.logs.text.numbers import number_in

DAY_S = 86400
_SECONDS = r"(\d+(?:[.,]\d*)?(?:e-?\d+)?)"
_CLOCK = re.compile(
    rf"(?:(\d+)(?:\s*d[a-z]*,?\s*|[-.: ](?=\d+:\d+:\d\d?(?![\d:]))))?"
    rf"(\d+):(\d+):{_SECONDS}(?::(\d{{3}}))?\s*([ap]m)?"
)
_TWO_FIELDS = re.compile(rf"(\d+):{_SECONDS}")
_WORDS = re.compile(
    rf"p?(?:{_SECONDS}\s*d[a-z]*?)?\s*t?(?:{_SECONDS}\s*h[a-z]*)?"
    rf"\s*(?:{_SECONDS}\s*m(?:in)?)?\s*(?:{_SECONDS}\s*s[a-z]*)?"
)
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(\d{1,4}|[a-z]{3,9})([-/. ]) ?(\d{1,2}|[a-z]{3,9}),?[-/. ] ?(\d{1,4})"
    r"(?:[t_, ]+(\d\d?):(\d\d?)(?::(\d\d?(?:[.,:]\d+)?))?\s*([ap]m)?\s*(z|utc|gmt)?(?:([-+]\d\d):?(\d\d)?)?)?"
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SPREADSHEET_EPOCH_DAYS = 25569


def _tidy(text: str) -> str:
    return text.strip(" \t'=\"").lower()


def _hour(text: str, half: str | None) -> int:
    return int(text) % 12 + 12 * (half == "pm") if half else int(text)


def duration_s(text: str) -> float | None:
    """Of 1:02:03.5, 2d 01:02:03, 1:02:03 PM, PT1H2M3S, 1h 2m 3s and the like."""
    text = _tidy(text)
    if len(text) > 60:
        return None
    if match := _CLOCK.fullmatch(text):
        days, hours, minutes, seconds, milliseconds, half = match.groups()
        whole_s = int(days or 0) * DAY_S + _hour(hours, half) * 3600 + int(minutes) * 60
        return whole_s + float(seconds.replace(",", ".")) + int(milliseconds or 0) / 1000
    if (match := _WORDS.fullmatch(text)) and any(parts := match.groups()):
        return sum(
            float(p.replace(",", ".")) * s for p, s in zip(parts, (DAY_S, 3600, 60, 1), strict=True) if p
        )
    return None


def two_fields(text: str) -> float | None:
    """12:30 is 750 of its last field, which may be minutes or seconds."""
    match = _TWO_FIELDS.fullmatch(_tidy(text)[:60])
    return int(match[1]) * 60 + float(match[2].replace(",", ".")) if match else None


def is_date(text: str) -> bool:
    return written_date_s(text, False) is not None or written_date_s(text, True) is not None


def has_zone(text: str) -> bool:
    match = _DATE.fullmatch(_tidy(text))
    return bool(match and (match[9] or match[10]))


def written_date_s(text: str, day_first: bool) -> float | None:
    """Seconds since 1970. A date with no zone is counted as if it were UTC."""
    if not (match := _DATE.fullmatch(_tidy(text))):
        return None
    first, mark, second, third, hours, minutes, seconds, half, _, zone_h, zone_min = match.groups()
    total_s = _midnight_s(first, second, third, day_first or mark == ".")
    if total_s is None or hours is None:
        return total_s
    total_s += _hour(hours, half) * 3600 + int(minutes) * 60
    if zone_h:
        total_s -= int(zone_h) * 3600 + int(zone_h[0] + (zone_min or "0")) * 60
    return total_s + float((seconds or "0").replace(",", ".").replace(":", "."))


@lru_cache(maxsize=16)
def _midnight_s(first: str, second: str, third: str, day_first: bool) -> float | None:
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif second.isalpha() or (day_first and first.isdigit()):
        day, month, year = first, second, third
    else:
        month, day, year = first, second, third
    try:
        month_number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        return datetime(int(year) + 2000 * (len(year) < 3), month_number, int(day), tzinfo=UTC).timestamp()
    except ValueError:
        return None


def counted_date_s(text: str, decimal_mark: str) -> float | None:
    """A count since 1970, or a spreadsheet's count of days. Its size gives its unit."""
    value = number_in(text, decimal_mark) or 0
    if 30_000 < value < 70_000:
        return round((value - _SPREADSHEET_EPOCH_DAYS) * DAY_S, 3)
    return next((value / per_s for per_s in (1, 1e3, 1e6, 1e7, 1e9) if 5e8 < value / per_s < 4e9), None)


def day_comes_first(dates: Iterable[str]) -> bool | None:
    """Settled by a field over 12, or by the shorter step at a change of date. None if nothing settles it."""
    start = None
    for text in dates:
        by_month, by_day = written_date_s(text, False), written_date_s(text, True)
        if by_month is None or by_day is None:
            if by_month != by_day:
                return by_month is None
            continue
        if by_month == by_day and not re.match(r"\W*\d\d?[-/ ]\d", text):
            return False  # the order is in the spelling
        start = start or (by_month, by_day)
        month_step_s, day_step_s = abs(by_month - start[0]), abs(by_day - start[1])
        if abs(month_step_s - day_step_s) > 1:
            return day_step_s < month_step_s
    return None
