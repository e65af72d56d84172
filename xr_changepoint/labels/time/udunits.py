"""The `units` of a time coordinate, as UDUNITS and common producers write them.

cftime and pandas read only ISO reference dates, and take a prefix of any other; UDUNITS itself
reads "01-07-1985" as a day in the year 1. So the whole text is parsed here, or refused.
"""

import re
from typing import Any, NamedTuple

from xr_changepoint.labels.time.date_text import Date, parse_dates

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
_COUNT = r"(\d+(?:\.\d*)?(?:e[+-]?\d+)?)?[\s_-]*(?:(?:calendar|common|decimal|fractional|julian).)?"
#: Here, unlike in a date that a user types, a short year is that very year.
_SHORT_YEAR = re.compile(r"^(?:year\s+)?\+?(\d{1,4})(?=(?:-\s?\d\d?){1,2}(?:[\st_]|$)|$)")


class TimeUnits(NamedTuple):
    """What is counted, in calendar months or else in seconds, and the text of any date of zero."""

    months: float
    seconds: float
    since: str

    @classmethod
    def of(cls, units: Any) -> "TimeUnits":
        """From text such as "hours" or "3 months since 1850"; zero for what is not time."""
        text = str(units).strip("\0 \t\r\n").lower()
        unit, since, *_ = (part.strip() for part in _SHIFT.split(f"{text}@", maxsplit=1))
        since = since.removesuffix("@") if re.search(r"\d", since) else ""
        for names, (months, seconds) in _UNITS.items():
            if match := re.fullmatch(rf"{_COUNT}(?:{names})(?:s|\(s\))?", unit):
                return cls(months * float(match[1] or 1), seconds * float(match[1] or 1), since)
        return cls(0, 0, since if " since " in text else "")

    @property
    def reference(self) -> Date:
        """The date that is counted from."""
        return parse_dates([_SHORT_YEAR.sub(lambda year: year[1].zfill(4), self.since)])[0]
