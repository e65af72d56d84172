"""From a table's column of text to a Series without fills."""

from typing import Any

import numpy as np
import pandas as pd

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.errors import InputError
from xr_changepoint.io.indices.tables import IndexTable
from xr_changepoint.io.indices.text import is_gap, readings
from xr_changepoint.labels.values import clean

#: A value this many times the range of all the others away from them is hardly a measurement.
_SUSPICIOUS = 4


def to_series(
    table: IndexTable, column: int, missing: Any = None, decimal: str | None = None
) -> pd.Series:
    """One column by date, with NaN for the file's fills and those in `missing`."""
    decimal, cells = decimal or table.decimal, zip(table.columns[column], table.lines, strict=True)
    values = np.array([_number(cell, line, decimal) for cell, line in cells])
    try:
        fills = np.ravel([] if missing is None else missing).astype(float).tolist()
    except (TypeError, ValueError):
        raise InputError(f"missing must be a number or a list of them; got {missing!r}.") from None
    for options in map(readings, table.fills):
        fills += [options[decimal]] if decimal in options else options.values()
    values[np.isin(values, fills)] = np.nan
    if missing is None:
        values = clean(values, warn=False)
        _check_outliers(values, table.lines)
    if np.isnan(values).all():
        raise InputError(f"Every value from line {table.lines[0]} on is missing.")
    monthly = _is_monthly(table.dates)
    dates = table.dates.astype("M8[M]") if monthly else table.dates
    unique, first, inverse = np.unique(dates, return_index=True, return_inverse=True)
    same = np.isclose(values, values[first][inverse], rtol=0, atol=0, equal_nan=True)
    if not same[at := same.argmin()]:
        raise InputError(
            f"Line {table.lines[at]} gives another value for {dates[at]} than line "
            f"{table.lines[first[inverse[at]]]}. Keep one of them."
        )
    # Nanoseconds, as xarray's own dates have, unless the record is too old for them.
    unit = (
        "ns" if np.datetime64("1678") <= unique[0] and unique[-1] < np.datetime64("2262") else "s"
    )
    series = pd.Series(values[first], unique.astype(f"M8[{unit}]")).rename_axis("time")
    if monthly:
        series = series.reindex(np.arange(unique[0], unique[-1] + 1).astype(f"M8[{unit}]"))
    return series


def _number(cell: str, line: int, decimal: str | None) -> float:
    if is_gap(cell):
        return np.nan
    options = readings(cell)
    if len(set(options.values())) == 1:
        return options.popitem()[1]
    if decimal in options:
        return options[decimal]
    problem = "is not a number. Correct it, or write NaN if it is missing"
    if options:
        problem = f"could be {options['.']:g} or {options[',']:g}. Pass decimal='.' or decimal=','"
    raise InputError(f"Line {line} holds {cell!r}, which {problem}.")


def _is_monthly(dates: Array) -> bool:
    """Whether the dates are about one a month, and neither days nor seasons nor years."""
    months = np.unique(dates.astype("M8[M]")).astype(int)
    gaps = np.diff(np.unique(dates)) / np.timedelta64(1, "D")
    # Steps of four or five weeks are even, as months are not.
    if len(gaps) > 3 and np.ptp(gaps) <= 1 and abs(gaps.mean() - 30.4) > 1:
        return False
    return len(months) > 0.7 * (len(gaps) + 1) and np.gcd.reduce(np.diff(months)) <= 1


def _check_outliers(values: Array, lines: Array) -> None:
    """Refuse what looks like a fill that is neither declared nor customary."""
    distinct = np.unique(values[np.isfinite(values)])
    for extreme in distinct[[0, -1]] if len(distinct) >= 10 else ():
        rest, at = distinct[distinct != extreme], lines[values == extreme]
        if np.abs(rest - extreme).min() > _SUSPICIOUS * np.ptp(rest):
            message = (
                f"Line {at[0]} holds {extreme:g}, far from the other values ({rest[0]:g} to "
                f"{rest[-1]:g}). Pass missing={extreme:g} if it marks a gap, or missing=[] if it "
                "is a true value."
            )
            if len(at) > 1:
                raise InputError(message)
            warn_caller(message)
