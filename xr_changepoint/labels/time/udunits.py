"""The `units` of a time coordinate, as UDUNITS and common producers write them.

cftime and pandas read only ISO reference dates, and take a prefix of any other; UDUNITS itself
reads "01-07-1985" as a day in the year 1. So the whole text is parsed here, or refused.
"""

import re
from typing import Any, NamedTuple

from xr_changepoint.labels.time.date_text import Date, checked_date, parse_date, split_clock

#: Months and seconds in each unit. By a month, producers mean the calendar's, unlike CF.
_UNITS = {
    "nanosecond|nsec|ns": (0, 1e-9),
    "microsecond|microsec|usec|us": (0, 1e-6),
    "millisecond|millisec|msec|ms": (0, 1e-3),
    "second|sec|s": (0, 1),
    "minute|min": (0, 60),
    "hour|hr|h": (0, 3600),
    "day|d": (0, 86400),
    "week|wk": (0, 7 * 86400),
    "fortnight": (0, 14 * 86400),
    "month|mon|mo": (1, 0),
    "year|yr|a": (12, 0),
}
_SHIFT = re.compile(r"\s+(?:since|after|from|ref)\b|@")
_UNIT = re.compile(
    r"(\d+(?:\.\d*)?(?:e[+-]?\d+)?)?[\s_-]*(?:(?:calendar|common|decimal|fractional|julian)[\s_])?"
    r"([a-z]+)(?:\(s\))?"
)
_BACKWARDS = re.compile(r"\b(?:before|ago|b\.?p|b2k|bce?)\b|^(?:yr|k[ay]r?)_?bp$|^k(?:a|yrs?)$")


class Duration(NamedTuple):
    """A unit of time: calendar months, or else seconds."""

    months: float = 0
    seconds: float = 0


def _normalised(units: Any) -> str:
    text = units.decode(errors="replace") if isinstance(units, bytes) else str(units)
    return text.strip("\0 \t\r\n").lower()


def duration_of(units: Any) -> Duration:
    """The unit that is counted, as in "hours" or "3 months since ..."; zero if it is not time."""
    if match := _UNIT.fullmatch(_SHIFT.split(_normalised(units))[0].strip()):
        for names, (months, seconds) in _UNITS.items():
            if re.fullmatch(f"(?:{names})s?", match[2]):
                return Duration(months * float(match[1] or 1), seconds * float(match[1] or 1))
    return Duration()


def counts_from_a_date(units: Any) -> bool:
    """Whether units are like "days since 1850", and not like "days since the eruption"."""
    parts = _SHIFT.split(_normalised(units), maxsplit=1)
    if len(parts) < 2 or not re.search(r"\d", parts[1]):
        return False
    return any(duration_of(units)) or " since " in _normalised(units)


def counts_backwards(units: Any) -> bool:
    """Whether larger numbers are earlier, as in "years BP"."""
    return _BACKWARDS.search(_normalised(units)) is not None


def reference_of(units: Any) -> tuple[Date, float]:
    """The date that is counted from, and how many seconds its time zone is ahead of UTC."""
    original = _SHIFT.split(_normalised(units), maxsplit=1)[1].strip()
    text, seconds, zone = split_clock(original, original)
    # Here, unlike in a date that a user types, a short year is that very year.
    literal = re.fullmatch(r"(?:year\s+)?([+-]?\d{1,4})(?:-\s?(\d\d?)(?:-\s?(\d\d?))?)?", text)
    if literal is None:
        return parse_date(text)._replace(seconds=seconds), zone
    return checked_date([int(part or 1) for part in literal.groups()], seconds, original), zone
