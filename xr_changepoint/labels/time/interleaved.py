"""Records whose stamps differ within a step, which a join leaves on alternate, half-empty steps."""

import numpy as np
import pandas as pd
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.labels.time.calendars import Dates, holds_dates
from xr_changepoint.labels.time.month_steps import season_starts

#: Stamps for a month fall on its first, middle or last days; those of weeks fall on any.
_MOST_DAYS_STAMPED = 8


def merge_interleaved(data: xr.DataArray, time: str) -> xr.DataArray:
    """One stamp for each day, month, season or year that has more, if no series uses two."""
    coordinate = data[time]
    stamps, dim = coordinate.values, str(coordinate.dims[0])
    if not (data.size and holds_dates(stamps) and pd.Series(stamps).nunique() == len(stamps)):
        return data
    dates = Dates.of(stamps)
    months, whole_days, order = dates.months, dates.days.astype(int), np.argsort(dates.day_numbers)
    units = {"year": months // 12, "month": months, "day": months * 31 + whole_days}
    if data.chunks is not None:
        # Lazy values are looked at only if the stamps themselves are those of several months'.
        few = len(np.unique(whole_days)) <= _MOST_DAYS_STAMPED
        units = {"month": months} if few else {}
    if len(np.unique(months % 12)) > 4 and not np.ptp((starts := season_starts(dates)) % 3):
        units = {"season": starts} | units
    for unit, labels in units.items():
        _, first, counts = np.unique(labels[order], return_index=True, return_counts=True)
        # A row of stamps for each step, in which a step that has fewer repeats its last.
        table = order[first[:, None] + np.minimum(np.arange(counts.max()), counts[:, None] - 1)]
        pairs = table[counts > 1, :2]
        # Two stamps settle it for nearly every record, so the whole is seldom read.
        trials = pairs[len(pairs) // 2 :][:1], table
        if len(table) < 3 or not len(pairs) or any(_loses(data, dim, some) for some in trials):
            continue
        used = data.notnull().any(set(data.dims) - {dim}).values
        # One month or season that was picked from every year is not a year.
        if unit == "year" and not used.all():
            continue
        warn_caller(
            f"{time!r} has several stamps in a {unit}, and no series has a value at more than one "
            f"of them, as after joining records that are stamped differently. They are read as one "
            f"step a {unit}. If a record's stamps lie in the {unit} after their own, as CESM's do, "
            "correct them before the join."
        )
        kept = table[np.arange(len(table)), used[table].argmax(axis=1)]
        wide = {name: c.variable for name, c in data.coords.items() if c.ndim > 1 and dim in c.dims}
        merged = data.isel({dim: kept}).copy(False, _first(data.variable, dim, table).data)
        return merged.assign_coords({name: _first(v, dim, table) for name, v in wide.items()})
    return data


def _loses(data: xr.DataArray, dim: str, table: Array) -> bool:
    """Whether a series has two values in one row of `table`."""
    merged, given = _first(data.variable, dim, table), data.variable.isel({dim: np.unique(table)})
    return bool(merged.count() < given.count())


def _first(variable: xr.Variable, dim: str, table: Array) -> xr.Variable:
    """The first value that is not missing in each row of `table`."""
    merged = variable.isel({dim: table[:, 0]})
    for column in table.T[1:]:
        merged = merged.fillna(variable.isel({dim: column}))
    return merged
