"""Dates as a user gives them: text, date objects or the names of events.

All are read as text, by one table of forms. What fits two forms, with two meanings, is refused.
"""

import re
import unicodedata
from collections.abc import Iterable
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from xr_changepoint.errors import InputError
from xr_changepoint.events import NamedEvent, events
from xr_changepoint.labels.time import calendars
from xr_changepoint.labels.time.calendars import GREGORIAN, Dates, month_length

_MONTHS = "january february march april may june july august september october november december"
#: The number of each month, by its English name and every abbreviation of that.
MONTH_NUMBERS = {
    name[:letters]: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for letters in range(len(name), 2, -1)
}
_FIELDS = {
    "year": r"(?P<year>\d{3,4})",
    # A year with a minus sign, or of five digits as in a long control run, can only come first.
    "any_year": r"(?!\d+[.,]\d+$)(?P<year>-\d{1,6}|\d{5,6}(?=-)|\d{3,4})",
    "month": rf"(?P<month>0?[1-9]|1[0-2]|{'|'.join(MONTH_NUMBERS)})",
    "day": r"(?P<day>0?[1-9]|[12]\d|3[01])(?:st|nd|rd|th)?",
    "packed": r"(?P<year>\d{4})(?P<month>0[1-9]|1[0-2])(?P<day>0[1-9]|[12]\d|3[01])?",
    "clock": (
        r"(?:(?:t|_|,?\s+)(?P<hour>[01]\d|2[0-4]|\d(?!\d))"
        r"(?:[:_]?(?P<minute>[0-5]\d|(?<!\d)\d)"
        r"(?:[:_]?(?P<second>[0-6]\d|(?<!\d)\d)(?:\.\d*)?)?)?"
        r"\s*(?P<half>am|pm)?\s*(?:utc|gmt)?"
        r"(?:(?P<zone>[-+\s](?:0\d|1[0-4]|\d))(?::?(?P<zone_minute>\d\d))?)?)?"
        r"(?:\s*\(?(?:z|utc?|gmt)\)?|\+00:?00)?"
    ),
    "grads_clock": r"(?P<hour>\d\d?)(?::(?P<minute>\d\d))?z\s*",
}
#: A space stands for any punctuation, which may be left out beside the name of a month.
_FORMS = [
    re.compile(form.replace(" ", r"(?:[\s,./-]+|(?<=[a-z])|(?=[a-z]))").format(**_FIELDS))
    for form in (
        "{any_year}(?:(?: |m){month}(?: {day}{clock})?)?",
        "{packed}(?(day){clock})",
        "{month} {year}",
        "{day} {month} {year}{clock}",
        "{month} {day} {year}{clock}",
        "{grads_clock}{day} {month} {year}",
    )
]
_REMEDY = "Write it year first, as in '1991-06' or '1991-06-15'."


class Date(NamedTuple):
    """A date on no particular calendar; the parts that were not given are None."""

    year: int
    month: int | None = None
    day: int | None = None
    seconds: float | None = None
    #: Seconds ahead of UTC. Converting local midnight on the 1st could change the month.
    zone: float = 0

    def __str__(self) -> str:
        text = f"{self.year:0{4 + (self.year < 0)}d}"
        text += "".join(f"-{part:02d}" for part in (self.month, self.day) if part is not None)
        if self.seconds:
            minutes, seconds = divmod(round(self.seconds), 60)
            text += f"T{minutes // 60:02d}:{minutes % 60:02d}:{seconds:02d}"
        return text

    def span(self, calendar: str) -> Dates:
        """The beginning and the end of this year, month, day or instant."""
        if self.year == 0 and not calendars.has_year_zero(calendar):
            raise InputError(f"The {calendar} calendar has no year 0. The year before 1 is -1.")
        month = calendars.month_count(self.year, self.month or 1, calendar)
        if self.day is None:
            months = np.array([month, month + (1 if self.month else 12)])
            return Dates(months, np.zeros(2), calendar)
        n_days, real = (int(month_length(month, c)) for c in (calendar, GREGORIAN))
        if self.day > max(n_days, real):
            raise InputError(f"{self} is not a date: that month has no day {self.day}.")
        # A real date that a model's calendar lacks, such as 31 May, is the month's last day.
        begin = min(self.day, n_days) - 1 + (self.seconds or 0) / 86400
        days = begin + np.array([0, self.seconds is None])
        return Dates(np.full(2, month), days, calendar)


class DateColumnError(InputError):
    """A column of dates cannot be read, because of the entry at `position`."""

    def __init__(self, message: str, position: int = 0) -> None:
        super().__init__(message)
        self.position = position


def unwrap(value: Any) -> Any:
    """Take the scalar out of a zero-dimensional array or DataArray."""
    return np.asarray(value)[()] if getattr(value, "ndim", None) == 0 else value


def is_number(value: Any) -> bool:
    """Whether `value` is a real number and not a boolean."""
    numeric = isinstance(value, int | float | np.integer | np.floating)
    return numeric and not isinstance(value, bool | np.timedelta64)


def period_ends(name: str, period: Any) -> tuple[Any, Any]:
    """The first and last date of the argument `name`, which is a pair or a slice."""
    if isinstance(period, slice):
        return period.start, period.stop
    is_array = getattr(period, "shape", None) == (2,)
    if not (is_array or (isinstance(period, tuple | list) and len(period) == 2)):
        raise InputError(f"{name} must be a pair of dates, (first, last); got {period!r}.")
    return tuple(period)


def plain_text(text: str) -> str:
    """Without typographic dashes, wide letters, byte-order marks and invisible padding."""
    text = re.sub(r"^\ufffd+|[\ufeff\u200b\x1a\0]", "", unicodedata.normalize("NFKC", text))
    return re.sub("[\u2010-\u2015\u2212]", "-", text)


def parse_date(value: Any) -> Date:
    """Read a date, or an event or its name."""
    value = unwrap(value)
    if isinstance(value, str) and (value in events or not re.search(r"\d", value)):
        value = events[value]
    return parse_dates([value.date if isinstance(value, NamedEvent) else value])[0]


def parse_dates(values: Iterable[Any]) -> list[Date]:
    """Read a column of dates, which settle among themselves whether day or month comes first."""
    given = [str(value) if isinstance(value, str) else value for value in values]
    texts = [plain_text(_as_text(one)).casefold().strip(" \t\r\n'\"").rstrip(".") for one in given]
    fits = [list(takewhile(bool, map(form.fullmatch, texts))) for form in _FORMS]
    if (at := max(map(len, fits))) < len(texts):
        note = " Every date must have its parts in one order." * bool(at)
        raise DateColumnError(f"{given[at]!r} is not a date with one reading.{note} {_REMEDY}", at)
    readings = [list(map(_date, matches)) for matches in fits if len(matches) == at]
    # The first twelve days of each January are not a record; the 1st of each month is.
    likely = readings[:1] if readings[0] == readings[-1] else list(filter(_is_monthly, readings))
    if len(likely) != 1:
        at = next(i for i, pair in enumerate(zip(*readings, strict=True)) if pair[0] != pair[1])
        raise DateColumnError(f"Cannot tell the day from the month in {given[at]!r}. {_REMEDY}", at)
    return likely[0]


def _as_text(value: Any) -> str:
    if isinstance(value, pd.Period) and value.freqstr[0] not in "YM":
        value = value.start_time
    if getattr(value, "tzinfo", None):
        value = value.replace(tzinfo=None)
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _date(match: Any) -> Date:
    found = {part: text for part, text in match.groupdict().items() if text}
    half, sign = found.pop("half", None), -1 if "-" in found.get("zone", "") else 1
    part = {name: MONTH_NUMBERS.get(text) or int(text) for name, text in found.items()}
    date = Date(part["year"], part.get("month"), part.get("day"))
    if "hour" not in part:
        return date
    hour = part["hour"] % 12 + 12 * (half == "pm") if half else part["hour"]
    seconds = hour * 3600 + part.get("minute", 0) * 60 + part.get("second", 0)
    zone = part.get("zone", 0) * 3600 + sign * part.get("zone_minute", 0) * 60
    return date._replace(seconds=seconds, zone=zone)


def _is_monthly(dates: list[Date]) -> bool:
    years, months, days, *_ = (set(part) for part in zip(*dates, strict=True))
    return len(years) > 1 and len(months) > 3 and len(days) == 1
