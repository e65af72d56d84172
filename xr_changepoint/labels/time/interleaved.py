"""Records whose stamps differ within a step, which a join leaves on alternate, half-empty steps."""

from typing import Any

import dask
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
    if len(stamps) < 4 or not data.size or not holds_dates(stamps) or pd.isna(stamps).any():
        return data
    dates = Dates.of(stamps)
    months, whole_days, instants = dates.months, dates.days.astype(int), dates.day_numbers
    if len(np.unique(instants)) < len(instants):
        return data
    units = {"year": months // 12, "month": months, "day": months * 31 + whole_days}
    if data.chunks is not None:
        # Lazy values are looked at only if the stamps themselves are those of several months'.
        few = len(np.unique(whole_days)) <= _MOST_DAYS_STAMPED
        units = {"month": months} if few else {}
    if len(np.unique(months % 12)) > 4 and not np.ptp((starts := season_starts(dates)) % 3):
        units = {"season": starts} | units
    for unit, labels in units.items():
        table = _entries_by_label(labels, instants)
        if table.shape[1] == 1 or len(table) < 3:
            continue
        if (used := _used_stamps(data.variable, dim, table)) is None:
            continue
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


def _entries_by_label(labels: Array, instants: Array) -> Array:
    """A row for each label with its positions in order; a short row repeats its last."""
    order = np.argsort(instants, kind="stable")
    _, first, counts = np.unique(labels[order], return_index=True, return_counts=True)
    return order[first[:, None] + np.minimum(np.arange(counts.max()), counts[:, None] - 1)]


def _used_stamps(variable: xr.Variable, dim: str, table: Array) -> Array | None:
    """Which stamps hold any value; None if a series has two values in one row of `table`."""
    is_new = np.diff(table, axis=1, prepend=-1) != 0
    # Two steps settle it for nearly every record, so the whole is seldom read.
    pairs = table[is_new[:, 1], :2]
    if (variable.isel({dim: pairs[len(pairs) // 2]}).count(dim) > 1).any():
        return None
    present = variable.notnull()
    columns = zip(table.T, is_new.T, strict=True)
    counts: Any = sum(present.isel({dim: at}) & xr.Variable(dim, new) for at, new in columns)
    most, used = dask.compute(counts.max(), present.any(set(present.dims) - {dim}))
    return np.asarray(used) if most == 1 else None


def _first(variable: xr.Variable, dim: str, table: Array) -> xr.Variable:
    """The first value that is not missing in each row of `table`."""
    merged = variable.isel({dim: table[:, 0]})
    for column in table.T[1:]:
        merged = merged.fillna(variable.isel({dim: column}))
    return merged
