"""Matching other time series to the steps of the data."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.labels.dataset import measured_names, time_bounds
from xr_changepoint.labels.declared import measured
from xr_changepoint.labels.discover import bounds_name, find_time
from xr_changepoint.labels.time.alignment import on_steps
from xr_changepoint.labels.time.axis import TimeAxis
from xr_changepoint.labels.time.calendars import Dates, holds_dates
from xr_changepoint.labels.time.date_text import is_number, unwrap
from xr_changepoint.labels.time.decoding import name_parts
from xr_changepoint.labels.time.interleaved import merge_interleaved
from xr_changepoint.labels.time.month_steps import FIRST_MONTH
from xr_changepoint.labels.time.read import read_time
from xr_changepoint.labels.time.steps import OFFSET_MARK, STEP_MARK
from xr_changepoint.labels.units import dequantify
from xr_changepoint.labels.values import as_numbers, clean

_Series = tuple[Any, xr.DataArray, xr.DataArray | None]
_REMEDY = (
    "Pass a DataArray with a time coordinate, or a pandas Series indexed by date, or by year and "
    "month. In pandas.read_csv, check sep, decimal and index_col."
)


def align_lagged(
    covariates: Any, time: TimeAxis, lags: int | Mapping[str, int] | None
) -> tuple[list[str], list[Array], list[str]]:
    """Names, values and units of covariates on the data's steps and on earlier ones.

    Parameters
    ----------
    covariates : DataArray, Dataset, Series, DataFrame, or a dict or list of those
        Each must cover every step, and as many before the record as it has lags, on any calendar
        and however it is stamped. Shorter steps than the data's are averaged.
    time : TimeAxis
    lags : int, dict or None
        The longest lag, in the data's steps: one for all, or by name with 0 for the rest.

    Returns
    -------
    names : list of str
    values : list of ndarray
        For each covariate (lag + 1, n_steps), whose row k holds its values k steps earlier.
    units : list of str

    Examples
    --------
    >>> time = read_time(xr.DataArray([0.0, 0.0], {"year": [1991, 1992]}))
    >>> index = pd.Series([1.0, 2.0, 4.0], ["1990-01-01", "1991-01-01", "1992-01-01"])
    >>> align_lagged({"enso": index}, time, 1)[1][0].tolist()
    [[2.0, 4.0], [1.0, 2.0]]
    """
    found = list(_each_series(covariates, None))
    names = [f"covariate_{i}" if name is None else str(name) for i, (name, *_) in enumerate(found)]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"Two covariates are named {name!r}. Name them apart with a dict.")
    lagged = []
    for name, lag, (_, series, bounds) in zip(names, _each_lag(lags, names), found, strict=True):
        try:
            lagged.append(_align(series, bounds, time, lag))
        except InputError as error:
            raise InputError(f"Covariate {name!r}: {error}") from None
    _refuse_redundant(names, np.array([rows[0] for rows in lagged]).reshape(-1, time.n_steps))
    return names, lagged, [str(series.attrs.get("units", "")) for _, series, _ in found]


def _each_lag(lags: Any, names: list[str]) -> list[int]:
    by_name = {str(key): lags[key] for key in lags} if isinstance(lags, Mapping) else {}
    default = 0 if lags is None or isinstance(lags, Mapping) else lags
    for lag in map(unwrap, (default, *by_name.values())):
        if not (is_number(lag) and lag >= 0 and float(lag).is_integer()):
            raise InputError(
                f"lags must be a whole number of time steps, 0 or more; got {lag!r}. Give the "
                "longest lag: lags=9 lets each covariate act at lags 0 to 9, and "
                "lags={'enso': 9} only that one."
            )
    if by_name.keys() - set(names) or (default and not names):
        known = f"the covariates are {names}" if names else "none was given"
        raise InputError(
            f"lags applies to {list(by_name) or 'covariates'}, but {known}. Name the covariates "
            "with a dict, as in covariates={'enso': index}, or leave lags out."
        )
    return [int(by_name.get(name, default)) for name in names]


def _each_series(item: Any, name: Any) -> Iterator[_Series]:
    is_blank = isinstance(item, pd.DataFrame | xr.Dataset) and not len(item.keys())
    if isinstance(item, pd.Series):
        item = _from_pandas(item)
    if isinstance(item, xr.DataArray):
        yield item.name if name is None else name, dequantify(item), None
    elif isinstance(item, xr.Dataset) and not is_blank:
        for key in measured_names(item):
            yield key, dequantify(item[key]), time_bounds(item, key)
    elif isinstance(item, Mapping | pd.DataFrame) and not is_blank:
        yield from (found for key, value in item.items() for found in _each_series(value, key))
    elif isinstance(item, list | tuple):
        yield from (found for value in item for found in _each_series(value, name))
    elif item is not None:
        got = "a table without values" if is_blank else type(item).__name__
        raise InputError(f"A covariate needs time stamps and values; got {got}. {_REMEDY}")


def _from_pandas(series: pd.Series) -> xr.DataArray:
    try:
        values = pd.to_numeric(series).to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{series.name!r} must hold numbers: {error}. {_REMEDY}") from None
    index = series.index
    if isinstance(index, pd.MultiIndex):
        if not name_parts(index.names):
            raise InputError(f"Covariate {series.name!r} is indexed by {index.names}. {_REMEDY}")
        parts = {name: ("time", np.asarray(index.get_level_values(name))) for name in index.names}
        return xr.DataArray(values, parts, "time", series.name)
    # Spreadsheets leave rows that have neither a date nor a value.
    keep = ~(pd.isna(index) & np.isnan(values))
    dim = "year" if str(index.name).lower() == "year" else "time"
    stamps = dim, np.asarray(index)[keep], {FIRST_MONTH: series.attrs.get(FIRST_MONTH)}
    units = {"units": series.attrs.get("units", "")}
    return xr.DataArray(values[keep], {dim: stamps}, dim, series.name, units)


def _align(series: xr.DataArray, bounds: xr.DataArray | None, time: TimeAxis, lag: int) -> Array:
    series = as_numbers(series)
    name = find_time(series)
    others = [dim for dim in series.dims if dim not in series[name].dims and series.sizes[dim] > 1]
    if others:
        raise InputError(
            f"it must be one time series; average or select over {others} first, or make a "
            f"covariate of each with .to_dataset({others[0]!r})."
        )
    if bounds is None:
        series = merge_interleaved(series, name)
    if bounds is None and _stamped_like(series[name], time):
        marks = {key: time.attrs[key] for key in (STEP_MARK, OFFSET_MARK)}
        series = series.assign_coords({name: series[name].assign_attrs(marks)})
    axis = read_time(series, name, bounds)
    complete = np.full(axis.n_steps, np.nan)
    complete[axis.positions] = clean(measured(series).values.ravel())
    # An index cannot reach back further than it is long, however many lags are asked for.
    before = min(lag, axis.n_steps)
    earlier, values = np.split(on_steps(complete, axis, time, before), [before])
    absent = np.flatnonzero(np.isnan(values))
    if len(absent):
        raise InputError(
            f"it has no value at {len(absent)} of the data's steps, "
            f"{', '.join(time.label(step) for step in absent[:4])}{'...' * (len(absent) > 4)}. "
            f"It runs from {axis.label(0)} to {axis.label(-1)}, and the data from {time.label(0)} "
            f"to {time.label(-1)}. Shorten the data to the steps that it covers. Gaps inside it "
            "can be filled: make any absent step NaN with .resample(...).mean(), then call "
            ".interpolate() on a Series or .interpolate_na('time') on a DataArray."
        )
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        raise InputError("it is constant over the record, so it explains nothing. Leave it out.")
    reach = int(np.cumprod(np.isfinite(earlier[::-1])).sum())
    if reach < lag:
        raise InputError(
            f"lags up to {lag} need its values for {lag} steps before the data begin in "
            f"{time.label(0)}, and it has {reach} without a gap: it runs from {axis.label(0)} to "
            f"{axis.label(-1)}. Pass the whole index, not one cut to the data's period; or drop "
            f"the data's first {lag - reach} steps, or lower its lags to {reach}."
        )
    return sliding_window_view(np.append(earlier, values), time.n_steps)[::-1].copy()


def _stamped_like(coordinate: xr.DataArray, time: TimeAxis) -> bool:
    """Whether a series seems cut from the data's own file, whose bounds then hold for it too."""
    stamps = coordinate.values
    alike = holds_dates(stamps) and stamps.dtype.kind == time.stamps.dtype.kind
    if STEP_MARK in coordinate.attrs or not alike or pd.isna(stamps).any():
        return False
    ours, theirs = Dates.of(time.stamps), Dates.of(stamps)
    covers = ours.calendar == theirs.calendar and set(ours.day_numbers) <= set(theirs.day_numbers)
    return covers and (bounds_name(coordinate) is not None or len(stamps) == time.n_steps)


def _refuse_redundant(names: list[str], values: Array) -> None:
    centred = values - values.mean(axis=1, keepdims=True)
    centred /= np.linalg.norm(centred, axis=1, keepdims=True)
    for count in range(2, len(names) + 1):
        if np.linalg.matrix_rank(centred[:count], tol=1e-6) < count:
            raise InputError(
                f"Covariate {names[count - 1]!r} is a combination of {names[: count - 1]}, "
                "so their effects cannot be told apart. Leave it out."
            )
