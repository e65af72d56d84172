"""From dates and values as text to a Series without fills."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.errors import InputError
from xr_changepoint.io.indices import cells as cell
from xr_changepoint.io.indices.text import quote
from xr_changepoint.labels.time.calendars import GREGORIAN, join
from xr_changepoint.labels.time.date_parts import join_parts, parts_of
from xr_changepoint.labels.time.date_text import DateColumnError, parse_dates
from xr_changepoint.labels.values import clean

#: A value this many times the range of all the others away from them is hardly a measurement.
_SUSPICIOUS = 4


class Entry(NamedTuple):
    """One value as it was written, with its date and its line."""

    line: int
    date: str
    value: str


def to_series(
    entries: list[Entry], lines: list[str], decimal: str | None, fills: list[str], missing: Any
) -> pd.Series:
    """The values by date; `fills` are those that the file declares, `missing` the user's."""
    values = np.array([_number(entry, lines, decimal) for entry in entries])
    declared = [value for fill in fills for value in _fill_readings(fill, decimal)]
    values[np.isin(values, declared + _given(missing))] = np.nan
    if missing is None:
        values = clean(values, warn=False)
        _check_outliers(values, entries, lines)
    if np.isnan(values).all():
        raise InputError(f"Every value from line {entries[0].line} on is missing.")
    dates = _dates(entries, lines)
    months = dates.astype("datetime64[M]")
    monthly = _is_monthly(dates, months)
    dates = months if monthly else dates
    unique, first, inverse = np.unique(dates, return_index=True, return_inverse=True)
    differs = ~np.isclose(values, values[first][inverse], rtol=0, atol=0, equal_nan=True)
    if differs.any():
        at = int(differs.argmax())
        raise InputError(
            f"{quote(entries[at].line, lines)} gives another value for {dates[at]} than line "
            f"{entries[first[inverse[at]]].line}. Keep one of them."
        )
    series = pd.Series(values[first], _index(unique))
    return series.reindex(_index(np.arange(unique[0], unique[-1] + 1))) if monthly else series


def _fill_readings(fill: str, decimal: str | None) -> list[float]:
    options = cell.readings(fill)
    return [options[decimal]] if decimal in options else list(options.values())


def _is_monthly(dates: Array, months: Array) -> bool:
    """Whether the dates are about one a month, and neither days nor seasons nor years."""
    distinct, gaps = np.unique(months).astype(int), np.diff(np.unique(dates)).astype(int) / 86400
    # Steps of four or five weeks are even, as months are not.
    if len(gaps) > 3 and np.ptp(gaps) <= 1 and abs(gaps.mean() - 30.4) > 1:
        return False
    return len(distinct) > 0.7 * (len(gaps) + 1) and np.gcd.reduce(np.diff(distinct)) <= 1


def _index(dates: Array) -> pd.DatetimeIndex:
    # Nanoseconds, as xarray's own dates have, unless the record is too old for them.
    fits = np.datetime64("1678") <= dates[0] and dates[-1] < np.datetime64("2262")
    return pd.DatetimeIndex(
        dates.astype("datetime64[ns]" if fits else "datetime64[s]"), name="time"
    )


def _given(missing: Any) -> list[float]:
    try:
        return [] if missing is None else np.ravel(missing).astype(float).tolist()
    except (TypeError, ValueError):
        raise InputError(f"missing must be a number or a list of them; got {missing!r}.") from None


def _number(entry: Entry, lines: list[str], decimal: str | None) -> float:
    if cell.is_gap(entry.value):
        return np.nan
    options = cell.readings(entry.value)
    if len(set(options.values())) == 1:
        return options.popitem()[1]
    if decimal in options:
        return options[decimal]
    problem = "is not a number. Correct it, or write NaN if it is missing"
    if options:
        problem = f"could be {options['.']:g} or {options[',']:g}. Pass decimal='.' or decimal=','"
    raise InputError(f"{quote(entry.line, lines)} holds {entry.value!r}, which {problem}.")


def _dates(entries: list[Entry], lines: list[str]) -> Array:
    try:
        months, days = join_parts(parts_of(parse_dates(e.date for e in entries)), GREGORIAN)
    except DateColumnError as error:
        raise InputError(f"{quote(entries[error.position].line, lines)}: {error}") from None
    return join(months, days, GREGORIAN, "datetime64[s]")


def _check_outliers(values: Array, entries: list[Entry], lines: list[str]) -> None:
    """Refuse what looks like a fill that is neither declared nor customary."""
    distinct = np.unique(values[np.isfinite(values)])
    if len(distinct) < 10:
        return
    for extreme, rest in ((distinct[0], distinct[1:]), (distinct[-1], distinct[:-1])):
        if np.abs(rest - extreme).min() > _SUSPICIOUS * np.ptp(rest):
            at = np.flatnonzero(values == extreme)
            message = (
                f"{quote(entries[at[0]].line, lines)} holds {extreme:g}, far from the other values "
                f"({rest[0]:g} to {rest[-1]:g}). Pass missing={extreme:g} if it marks a gap, or "
                "missing=[] if it is a true value."
            )
            if len(at) > 1:
                raise InputError(message)
            warn_caller(message)
