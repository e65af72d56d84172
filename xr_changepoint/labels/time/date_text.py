"""Dates as a user gives them: text, date objects or the names of events."""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from typing import Any, NamedTuple

import cftime
import numpy as np
import pandas as pd

from xr_changepoint.errors import InputError
from xr_changepoint.events import events

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_ZONE = (
    r"\s*\(?(?:z|utc|ut|gmt)?\)?\s*"
    r"(?:(?P<sign>[+-]|(?<=\s))(?P<zone_hour>\d\d?)(?::?(?P<zone_minute>\d\d))?)?(?:\s+utc)?"
)
_CLOCKS = [
    re.compile(pattern)
    for pattern in (
        # 1991-06-15 12:30, and WRF's 1991-06-15_12:30:00
        r"(?P<date>.*?)(?:t|_|,?\s+)(?P<hour>\d\d?)[:_](?P<minute>\d\d?)"
        rf"(?:[:_](?P<second>\d\d?(?:\.\d*)?))?\s*(?P<half>am|pm)?{_ZONE}",
        # 1991-06-15 12 and 19910615T1230
        r"(?P<date>\d{1,4}[-/]\d\d?[-/]\d\d?|\d{8})(?:t|_|\s+)(?P<hour>\d\d|\d(?!\d))"
        rf"(?P<minute>\d\d)?(?P<second>\d\d(?:\.\d*)?)?{_ZONE}",
        # GrADS's 12:30Z15JUN1991
        r"(?P<hour>\d\d?)(?::(?P<minute>\d\d))?z\s*(?P<date>\d\d?\s*[a-z]{3}\s*\d{4})",
    )
]
_YEAR_LAST = re.compile(r"\D*\d\d?\W+\d\d?\W+\d{4}")
#: A year with a minus sign, or of five digits as in a long control run, can only come first.
_FAR_YEAR = re.compile(r"(-\d{1,6}|\d{5,6}(?=-))(?:-(\d\d?)(?:-(\d\d?))?)?")
_REMEDY = "Write it year first, as in '1991-06' or '1991-06-15'."


class Date(NamedTuple):
    """A date on no particular calendar; the parts that were not given are None."""

    year: int
    month: int | None = None
    day: int | None = None
    seconds: float | None = None

    def __str__(self) -> str:
        text = f"{self.year:0{4 + (self.year < 0)}d}"
        text += "".join(f"-{part:02d}" for part in (self.month, self.day) if part is not None)
        if self.seconds:
            minutes, seconds = divmod(round(self.seconds), 60)
            text += f"T{minutes // 60:02d}:{minutes % 60:02d}:{seconds:02d}"
        return text


def unwrap(value: Any) -> Any:
    """Take the scalar out of a zero-dimensional array or DataArray."""
    if getattr(value, "ndim", None) == 0 and not isinstance(value, np.generic):
        return np.asarray(value)[()]
    return value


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
    first, last = period
    return first, last


def parse_date(value: Any, day_first: bool | None = None) -> Date:
    """Read a date, an event's name or text; text with two readings is an `InputError`.

    A time zone is ignored: converting local midnight on the 1st could change the month.
    """
    if isinstance(value := unwrap(value), Date):
        return value
    if isinstance(value, pd.Period):
        value = str(value) if value.freqstr[0] in "YM" else value.start_time
    elif type(value) is datetime.date or (isinstance(value, np.datetime64) and pd.notna(value)):
        value = str(value).partition(".")[0]
    elif isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, datetime.datetime | cftime.datetime) and value is not pd.NaT:
        seconds = value.hour * 3600 + value.minute * 60 + value.second
        return Date(value.year, value.month, value.day, seconds)
    if not isinstance(text := getattr(value, "date", value), str):
        raise InputError(f"{value!r} is not a date. {_REMEDY}")
    return _parse_text(events[text].date if text in events else str(text), day_first)


class DateColumnError(InputError):
    """A column of dates cannot be read, because of the entry at `position`."""

    def __init__(self, message: str, position: int = 0) -> None:
        super().__init__(message)
        self.position = position


def parse_dates(values: Iterable[Any]) -> list[Date]:
    """Read a column of dates, which settle among themselves whether day or month comes first."""
    values, readings, failures = list(values), [], []
    orders = (True, False) if any(_YEAR_LAST.match(str(value)) for value in values) else (None,)
    for day_first in orders:
        dates = []
        try:
            for value in values:
                dates.append(parse_date(value, day_first))
            readings.append(dates)
        except InputError as error:
            note = "" if day_first is None else " Every date must have its parts in one order."
            failures.append(DateColumnError(f"{error}{note}", len(dates)))
    if not readings:
        raise max(failures, key=lambda failure: failure.position)
    # The first twelve days of each January are not a record; the 1st of each month is.
    likely = readings[:1] if readings[0] == readings[-1] else list(filter(_is_monthly, readings))
    if len(likely) != 1:
        at = next(i for i, pair in enumerate(zip(*readings, strict=True)) if pair[0] != pair[1])
        message = f"Cannot tell the day from the month in {str(values[at])!r}. {_REMEDY}"
        raise DateColumnError(message, at)
    return likely[0]


def _is_monthly(dates: list[Date]) -> bool:
    years, months, days, _ = (set(part) for part in zip(*dates, strict=True))
    return len(years) > 1 and len(months) > 3 and len(days) == 1


def month_of(word: str) -> int | None:
    """The number of the month that an English name or its abbreviation stands for."""
    word = word.strip(" .").casefold()
    found = [i + 1 for i, name in enumerate(_MONTHS) if len(word) >= 3 and name.startswith(word)]
    return found[0] if found else None


def _parse_text(original: str, day_first: bool | None) -> Date:
    text = unicodedata.normalize("NFKC", original).casefold()
    text = re.sub("[\u2010-\u2015\u2212]", "-", text).strip("\ufeff\u200b\0 \t\r\n'\"")
    text, seconds, _ = split_clock(text, original)
    if not re.search(r"\d", text):
        events[original]  # raises, with the list of names
    if re.fullmatch(r"\d+[.,]\d+", text) and not re.fullmatch(r"\d\d?\.\d{4}", text):
        raise InputError(f"{original!r} could be a decimal year or a year and a month. {_REMEDY}")
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text)
    text = re.sub(r"^(\d{4})m(\d\d?)$", r"\1-\2", text)
    if far := _FAR_YEAR.fullmatch(text):
        parts: list[int] | None = [int(part) for part in far.groups() if part]
    else:
        parts = _order_parts(text, day_first) if re.fullmatch(r"\w[\w\s,./-]*", text) else None
    if parts is None:
        raise InputError(f"Cannot read {original!r} as a date without guessing. {_REMEDY}")
    return checked_date(parts, seconds, original)


def checked_date(parts: list[int], seconds: float | None, original: str) -> Date:
    """The date of a year and perhaps a month and a day, which were read from `original`."""
    limits = zip(parts[1:], (12, 31), strict=False)
    if any(not 1 <= part <= limit for part, limit in limits) or (seconds and len(parts) < 3):
        raise InputError(f"{original!r} is not a date: no such month or day. {_REMEDY}")
    return Date(*parts)._replace(seconds=seconds)


def split_clock(text: str, original: str) -> tuple[str, float | None, float]:
    """The date in lower-case `text`, its time of day, and its zone's lead on UTC, in seconds."""
    clock = next(filter(None, (pattern.fullmatch(text) for pattern in _CLOCKS)), None)
    if clock is None:
        return re.sub(r"(?<=\d)\s*(?:z|\(?(?:utc|gmt)\)?|\+00:?00)$", "", text), None, 0
    found = clock.groupdict()
    hour, minute, second, zone_hour, zone_minute = (
        float(found.get(part) or 0)
        for part in ("hour", "minute", "second", "zone_hour", "zone_minute")
    )
    half = found.get("half")
    if hour > (12 if half else 24) or minute > 59 or second >= 61 or zone_hour > 14:
        raise InputError(f"{original!r} has no such time of day. {_REMEDY}")
    hour = hour % 12 + 12 * (half == "pm") if half else hour
    zone = (zone_hour * 3600 + zone_minute * 60) * (-1 if found.get("sign") == "-" else 1)
    return found["date"], hour * 3600 + minute * 60 + second, zone


def _order_parts(text: str, day_first: bool | None) -> list[int] | None:
    """Year, month and day, as many as are given; None unless there is exactly one reading."""
    digits = re.findall(r"\d+", text)
    words = re.findall(r"[^\W\d]+", text)
    if not words and len(digits) == 1 and len(digits[0]) in (6, 8):
        digits = re.findall(r"^\d{4}|\d\d", digits[0])
    years = [i for i, part in enumerate(digits) if len(part) > 2]
    if len(years) != 1 or len(digits[years[0]]) > 4 or len(digits) + len(words) > 3:
        return None
    year = int(digits.pop(years[0]))
    rest = [int(part) for part in digits]
    if words:
        month = month_of(words[0])
        return [year, month, *rest] if len(words) == 1 and month else None
    if years[0] == 0 or len(rest) == 1:
        return [year, *rest]
    if years[0] == 2 and day_first is not None:
        return [year, *(rest[::-1] if day_first else rest)]
    if years[0] == 2 and (max(rest) > 12 or rest[0] == rest[1]):
        return [year, min(rest), max(rest)]
    return None
