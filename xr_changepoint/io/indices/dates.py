"""The ways in which a row may be dated, and how well each explains a run of rows.

No row shows alone whether 9001 is a month, or the 7 after a year a value. The form to believe
is the one in which the rows step evenly through time.
"""

import datetime
import re
from collections import Counter

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.errors import InputError
from xr_changepoint.labels import read_time
from xr_changepoint.labels.time.date_text import MONTH_NUMBERS, DateColumnError, parse_dates
from xr_changepoint.labels.time.decoding import from_parts, parts_of

#: Each run of three months, by the month in its middle.
_SEASONS = {"DJFMAMJJASONDJ"[month - 1 : month + 2]: month for month in range(1, 13)}
_NAME = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_FIELDS = {
    "Y": r"(?P<year>[12]\d{3})",
    "y": r"(?P<short_year>\d\d)",
    "m": rf"(?P<month>0?[1-9]|1[0-2]|{_NAME}|{'|'.join(_SEASONS)})",
    "mm": r"(?P<month>0[1-9]|1[0-2])",
    "d": r"(?P<day>0?[1-9]|[12]\d|3[01])",
    "dd": r"(?P<day>[0-3]\d)",
    "j": r"(?P<dayofyear>\d{1,3})",
    "jjj": r"(?P<dayofyear>\d{3})",
    "fraction": r"(?P<fraction>[.,]\d+)?",
    "twelve_values": r"(?=(?:\t[^\t]*){12})",
    "written": (
        r"(?P<written>(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|[12]\d{3}[01]\d{3}"
        rf"|\d\d?\.?[-/\s]?{_NAME}\.?[-/\s]?\d{{4}}|{_NAME}\.?\s\d\d?,?\s\d{{4}})"
        r"(?:[T\s]\d\d?:\d\d[\d:.]*(?:\s?(?:[AP]M|Z|UTC)|[ ]?[-+]\d\d:?\d\d)?)?)"
    ),
}
#: Patterns for cells that are joined by tabs, in the order of preference. A space parts two
#: cells, of which the first may be written as 1991.0.
FORMS = [
    form.replace(" ", r"(?:[.,]0+)?\s").format(**_FIELDS) + r"(?:[.,]0+)?"
    for form in (
        *("{written}", "{Y}{fraction}", "{Y} {m}", "{Y} {m} {d}", "{Y} {j}", "{Y}-?{jjj}"),
        *("{Y}{mm}", "{Y}(?:[-/M]|(?=[a-z])){m}", r"{m}(?:\.? |[-/.]|(?<=[a-z])){Y}"),
        *("{y}{twelve_values}", "{y} {m}", "{y} {m} {d}", "{y}{mm}", "{y}{mm}{dd}"),
        *("{y}[-/]{m}", "{m}(?:[-/]|(?<=[a-z]) ){y}"),
        *("{y}[-/.]{m}[-/.]{d}", "{d}[-/.]{m}[-/.]{y}", "{m}[-/.]{d}[-/.]{y}"),
    )
]
_HEADINGS = {
    "short_year": r"\b(?:yy|yr|year)\b",
    "month": r"\b(?:month|mon?|mm)\b",
    "day": r"\b(?:day|dy|dd)\b",
    "dayofyear": r"\b(?:doy|ddd|[jy]?day|day_?of_?year)\b",
}
#: Steps are compared in a calendar of twelve equal months.
_MONTH, _YEAR = 31, 12 * 31


def month_number(word: str) -> int | None:
    """The month that a name stands for, or that lies in the middle of a season such as DJF."""
    return _SEASONS.get(word.upper()) or MONTH_NUMBERS.get(word.strip(" .").lower())


def named_parts(form: re.Pattern[str], header: str) -> set[str]:
    """The parts of a date in this form that the header speaks of."""
    parts = form.groupindex.keys() & _HEADINGS
    return {part for part in parts if re.search(_HEADINGS[part], header, re.IGNORECASE)}


def evenness(dates: list[re.Match[str]], header: str) -> int:
    """A point for each date, each that moves on, and each that does so by the usual step."""
    if "written" in dates[0].re.groupindex:
        return len(dates) + 2 * (len({date["written"] for date in dates}) - 1)
    parts, named = _parts(dates), named_parts(dates[0].re, header)
    days = parts.get("dayofyear", parts.get("day", 0))
    steps = np.diff(parts["year"] * _YEAR + parts.get("month", 0) * _MONTH + days).round()
    steps = np.where(abs(steps) > 25, (steps / _MONTH).round() * _MONTH, steps)
    moves = steps[steps != 0].tolist()
    usual, even = Counter(moves).most_common(1)[0] if moves else (0, 0)
    # Weeks and pentads are numbered too, but never this high; and so are the rows of years.
    counted = "dayofyear" in parts.keys() - named and np.max(days) <= 73
    if counted or ("month" in parts and usual == _YEAR + _MONTH):
        return 0
    if "short_year" in dates[0].re.groupindex:
        # Years such as 1901 to 1912 imitate months, but not for more than a year; and days that
        # never pass the 12th, or never leave their month, are rather months or years.
        enough = len(moves) >= 12 or "yymm" in header.lower()
        daily = abs(usual) < _MONTH and np.max(days) > 12 and np.ptp(parts.get("month", 0)) > 0
        stepwise = enough and (abs(usual) == _MONTH or daily)
        if even <= 0.8 * len(moves) or not (stepwise if "month" in parts else named):
            return 0
    return len(dates) + len(moves) + even


def _parts(dates: list[re.Match[str]]) -> dict[str, Array]:
    """The years, and any months and days, as numbers."""
    texts = {part: [date[part] for date in dates] for part in dates[0].re.groupindex}
    fractions = np.array([float(f"0.{(text or '')[1:]}") for text in texts.pop("fraction", [])])
    parts = {
        part: np.array([int(text) if text.isdigit() else month_number(text) or 0 for text in some])
        for part, some in texts.items()
    }
    if "short_year" in parts:
        years = np.unwrap(parts.pop("short_year"), period=100)
        # An index is a record of the past, and of the most recent past that fits.
        parts["year"] = years + (datetime.date.today().year + 1 - years.max()) // 100 * 100
    return parts | {"year": parts["year"] + fractions} if fractions.any() else parts


def are_years(dates: list[re.Match[str]]) -> bool:
    """Whether the dates are whole years."""
    vague = not dates[0].re.groupindex.keys() & {"written", "month", "dayofyear"}
    return vague and _parts(dates)["year"].dtype.kind == "i"


def read_dates(dates: list[re.Match[str]], header: str) -> Array:
    """The dates, to the second. A `DateColumnError` gives the position of one that is wrong."""
    form = dates[0].re
    if "written" in form.groupindex:
        parts = parts_of(parse_dates(date["written"].replace("\t", " ") for date in dates))
    elif (parts := _parts(dates))["year"].dtype.kind == "f":
        parts = parts_of(parse_dates(_steps_of(parts["year"])))
    elif parts.keys() == {"year", "month"}:
        months, name = np.unique(parts["month"]), dates[0]["month"].upper()
        quarters = name.isdigit() and len(dates) > len(months) == months[-1] == 4
        apart = name in _SEASONS and len(dates) > 1 and (np.diff(months) > 1).all()
        if apart or (quarters and "month" not in named_parts(form, header)):
            raise DateColumnError(
                "The rows are quarters, or seasons that do not overlap. Use the monthly form of "
                "the index, or give each row the date of its first month."
            )
    first, last = parts["year"].min(), parts["year"].max()
    if "short_year" in form.groupindex and first // 100 == last // 100:
        warn_caller(
            f"The years have two digits, and are read as {first} to {last}. If they are of another "
            "century, write them in full."
        )
    return from_parts(parts, {}, "datetime64[s]")


def _steps_of(decimal_years: Array) -> list[str]:
    """The step of each, as on a time axis; its month, if they are on no steps."""
    years, at = np.unique(decimal_years, return_inverse=True)
    try:
        axis = read_time(xr.DataArray(years, {"year": years}))
        labels = [axis.label(step) for step in axis.positions]
    except InputError:
        # The margin is for a month's start that was rounded down, as February's is to .08.
        labels = [f"{month // 12}-{month % 12 + 1}" for month in (years * 12 + 0.1).astype(int)]
    return [labels[i] for i in at]
