"""Dates in parts, a year, a month and so on: held as coordinates, or packed as in 19910615.25."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.labels.time import calendars
from xr_changepoint.labels.time.date_text import Date, DateColumnError, month_of

_NAMES = {
    "year": ("year", "years", "yr", "yyyy"),
    "month": ("month", "months", "mon", "mo", "mm"),
    "day": ("day", "days", "dy", "dd"),
    "dayofyear": ("dayofyear", "day_of_year", "doy"),
    "hour": ("hour", "hours", "hr", "hh"),
    "minute": ("minute", "minutes"),
}
_PER_DAY = {"hour": 24, "minute": 1440, "second": 86400}
#: What follows the year in a packed date, with the years in which a bare number is taken for it.
#: Beyond 2300, seven digits are more likely a Julian day number than a year and a day.
_LAYOUTS = {"m": (1000, 2999), "j": (1500, 2300), "md": (1000, 9999)}
_LAYOUTS |= dict.fromkeys(("mdH", "mdHM", "mdHMS"), (1000, 2999))
#: The part of a date that each code stands for, and its range.
_CODES = {
    **{"m": ("month", 1, 12), "d": ("day", 1, 31), "j": ("dayofyear", 1, 366)},
    **{"H": ("hour", 0, 24), "M": ("minute", 0, 59), "S": ("second", 0, 59)},
}


def name_parts(names: Iterable[Any]) -> dict[str, Any]:
    """Which of `names` is which part of a date; empty unless there is more than a year."""
    found = {part: n for n in names for part, known in _NAMES.items() if str(n).lower() in known}
    found = {part: found[part] for part in _NAMES if part in found}
    return found if "year" in found and found.keys() & {"month", "dayofyear"} else {}


def parts_along(time: xr.DataArray) -> dict[str, Any]:
    """The coordinates beside `time` that together make dates."""
    return name_parts(name for name, other in time.coords.variables.items() if other.ndim)


def read_parts(time: xr.DataArray, names: dict[str, str]) -> dict[str, Array]:
    """The coordinates `names` as whole numbers."""
    parts = {}
    for part, name in names.items():
        values: Any = time[name].values
        if part == "month" and values.dtype.kind not in "iuf":
            values = [month_of(str(value)) or value for value in values]
        numbers = pd.to_numeric(values, errors="coerce")
        if not np.all(numbers % 1 == 0):
            raise InputError(
                f"{name!r} is a part of the dates, so it must hold whole numbers. Correct it, or "
                "assign dates made with xr.date_range."
            )
        parts[part] = numbers.astype(np.int64)
    return parts


def parts_of(dates: list[Date]) -> dict[str, Array]:
    """The parts of dates that were read from text; a year or a month stands for its first day."""
    rows = [(d.year, d.month or 1, d.day or 1, round(d.seconds or 0)) for d in dates]
    return dict(zip(("year", "month", "day", "second"), np.array(rows).T, strict=True))


def join_parts(parts: dict[str, Array], calendar: str) -> tuple[Array, Array]:
    """The month number of each date, and the days since that month began, which may exceed it."""
    ones = np.ones_like(parts["year"])
    in_year = "dayofyear" in parts and not {"month", "day"} <= parts.keys()
    month = ones if in_year else parts.get("month", ones)
    day = parts.get("dayofyear" if in_year else "day", ones)
    months = calendars.month_count(parts["year"], month, calendar)
    first, last = (calendars.month_start(months + n, calendar) for n in (0, 12 if in_year else 1))
    wrong = (month < 1) | (month > 12) | (day < 1) | (day > last - first)
    if wrong.any():
        at = int(wrong.argmax())
        date = Date(parts["year"][at], None if in_year else month[at], day[at])
        lacking = f"its {'year' if in_year else 'month'} lacks on the {calendar} calendar"
        raise DateColumnError(f"{date} names a day that {lacking}.", at)
    return months, day - 1 + sum(parts.get(name, 0) / count for name, count in _PER_DAY.items())


def unpack_dates(values: Array, units: Any) -> dict[str, Array] | None:
    """The parts of the dates, if every one of `values` spells a date."""
    if not (values.size and np.all((values > 100) & (values < 1e14))):
        return None
    # As decimal years, 1991.01 to 1991.12 would all fall before March.
    hundredths = np.round(values * 100.0)
    exact = np.abs(values * 100.0 - hundredths).max() < 0.02
    dotted = exact and _digits(hundredths, "m", (100, 2999))
    if dotted and len(np.unique(dotted["month"])) > 3 and np.ptp(dotted["year"]):
        return dotted
    # Units such as CDO's "day as %Y%m%d.%f", or "YYYYDDD", vouch for any year.
    codes = re.search(r"(?:%y|yyyy)([%a-z]+)", re.sub("ddd|doy", "j", str(units).lower()))
    declared = re.sub(r"%|([a-z])(?=\1)", "", codes[1]) if codes else None
    layouts = [(layout, (1, 9999)) for layout in _LAYOUTS if layout.lower() == declared]
    for layout, years in [*layouts, *_LAYOUTS.items()]:
        if parts := _digits(values, layout, years):
            return parts | _fraction(values % 1, _CODES[layout[-1]][0], parts)
    return None


def _digits(values: Array, layout: str, years: tuple[int, int]) -> dict[str, Array] | None:
    """The parts in one layout; None if any is out of its range."""
    rest, parts = np.floor(values).astype(np.int64), {}
    for code in reversed(layout):
        name, low, high = _CODES[code]
        rest, part = np.divmod(rest, 1000 if code == "j" else 100)
        # Some models stamp a monthly mean with day 0.
        parts[name] = part = part + (code == "d" and not part.any())
        if part.min() < low or part.max() > high:
            return None
    return parts | {"year": rest} if years[0] <= rest.min() and rest.max() <= years[1] else None


def _fraction(fraction: Array, finest: str, parts: dict[str, Array]) -> dict[str, Array]:
    """What follows the point, as a share of the `finest` part."""
    if finest == "month":
        return {"day": 1 + (fraction * 28).astype(np.int64)}
    minutes = fraction * 1440 / _PER_DAY.get(finest, 1)
    # An hour written as .0417 is three seconds late, which would put it in the next step.
    whole = np.abs(minutes - np.round(minutes)).max() < 0.1
    return {"minute": parts.get("minute", 0) + (np.round(minutes) if whole else minutes)}
