"""`preprocess`: checking the options, making the choices, and applying the steps lazily."""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.core.least_squares import row_deviation, row_mean
from xr_changepoint.core.limits import check_input_size
from xr_changepoint.errors import InputError, check_option
from xr_changepoint.labels import Field, TimeAxis, read_field
from xr_changepoint.labels.discover import find_time
from xr_changepoint.labels.values import as_numbers, clean
from xr_changepoint.prepare.baseline import MIN_BASELINE_VALUES, estimated_end, given_end
from xr_changepoint.prepare.chunks import by_series
from xr_changepoint.prepare.climate import Climate
from xr_changepoint.prepare.conventions import conform_coordinates
from xr_changepoint.prepare.dating import is_several, place_events, storable_step
from xr_changepoint.prepare.record import Record, as_given, for_users, read_record
from xr_changepoint.prepare.survey import sample_series
from xr_changepoint.prepare.transform import check_loggable, log_would_drop_event, logs, wants_log

_VALUES_AT_A_TIME = 500_000
_WARNINGS = {
    "not positive": (
        "{} values are zero or negative and have no logarithm, so they are treated as missing. "
        "Pass transform=None to keep them."
    ),
    "constant": (
        "{} series are constant, or only repeat one cycle, so they can show no change and are "
        "masked."
    ),
    "short": (
        f"{{}} series have fewer than {MIN_BASELINE_VALUES} values before the event and are "
        "masked. Pass a longer record to keep them."
    ),
}


def preprocess(
    data: xr.DataArray,
    event: Any = None,
    *,
    transform: str | None = "auto",
    seasonal: str | None = "regression",
    detrend: str | bool = "auto",
    time: str | None = None,
    lat: str | None = None,
    lon: str | None = None,
    bounds: xr.DataArray | None = None,
) -> xr.DataArray:
    """Turn a field into anomalies in its own units, or log ratios, with mean 0 before the event.

    Parameters
    ----------
    data : DataArray
        Anomalies from an earlier call get a new baseline and keep their way back.
    event : date, number, str or a list of them, optional
        A date, a value of a numeric time axis, or a name from `events`. The baseline is every
        step that ends before it, or before the earliest of several. By default it ends at the
        clearest change, and is the whole record if there is none.
    transform : {"auto", "log", None}
        "auto" takes logs of a positive variable whose baseline is strongly right-skewed.
    seasonal : {"regression", "stl", "climatology", None}
        How the seasonal cycle is estimated. Annual data have none.
    detrend : {"auto", True, False}
        "auto" removes the baseline's linear trend where it is significant at 0.05.
    time, lat, lon : str, optional
        Names of the coordinates, for when they cannot be found.
    bounds : DataArray, optional
        The time bounds.

    Returns
    -------
    DataArray
        On the sorted and complete time axis, and lazy if `data` is. `read_record` tells what
        was done.

    Examples
    --------
    >>> dates = xr.date_range("1986-01", periods=120, freq="MS")
    >>> series = xr.DataArray(np.random.default_rng(0).normal(280, 2, 120), {"time": dates})
    >>> anomalies = preprocess(series, "pinatubo")
    >>> abs(round(float(anomalies.sel(time=slice(None, "1991-05")).mean()), 6))
    0.0
    """
    check_option("transform", transform, ("auto", "log", None))
    check_option("seasonal", seasonal, ("regression", "stl", "climatology", None))
    check_option("detrend", detrend, ("auto", True, False))
    data = as_numbers(as_given(data))
    check_input_size(0, data[find_time(data, time)].size)
    field = read_field(data, time=time, lat=lat, lon=lon, bounds=bounds)
    data, axis, earlier = field.data, field.time, read_record(field.data)
    check_input_size(0 if data.chunks else data.size, axis.n_steps)
    if earlier is not None and transform == "log" and earlier.transform is None:
        raise InputError(
            "These are already anomalies, which have no logarithm. "
            "Call preprocess(transform='log') on the original data."
        )
    seasonal, placed = _season_of(axis, seasonal), place_events(event, axis)
    regular = field.regular()
    if regular.chunks is None and (regular := regular.compute()).isnull().all():
        raise InputError("Every value is missing. Check the selection and any mask.")
    asked = transform if earlier is None else None
    climate, log = _choose(field, regular, list(placed), asked, seasonal, detrend)
    # The way back keeps single precision where the input has no more, which halves its memory.
    dtypes = [float, np.float32 if regular.dtype == np.float32 else float]
    work, dims = partial(_anomalies, climate, log, dtypes[1]), [axis.dim]
    values, source = by_series(work, [regular.variable], dims, [dims, dims], dtypes)

    earliest, end = placed.get(min(placed, default=0)), climate.baseline_end
    record = Record(
        removed=None,
        transform="log" if log else None,
        units=str(data.attrs.get("units", "")),
        long_name=str(data.attrs.get("long_name", data.name or "")),
        event=None if earliest is None else earliest.event,
        event_name=None if earliest is None else earliest.name,
        events=tuple(placed.values()),
        several=is_several(event),
        baseline_end=storable_step(axis, end) if end < axis.n_steps else None,
        seasonal=seasonal or (earlier.seasonal if earlier else None),
        detrend=detrend,
    )
    source = source.transpose(*data.dims)
    if earlier is not None:
        original = {name: getattr(earlier, name) for name in ("transform", "units", "long_name")}
        record, before = replace(record, **original), earlier.removed
        source = None if before is None else source + replace(field, data=before).regular().variable
    anomalies = xr.DataArray(values.transpose(*data.dims), regular.coords, name=data.name)
    anomalies.attrs["history"] = f"{data.attrs.get('history', '')}\n{_history(record)}".strip()
    anomalies = for_users(anomalies, record, source, axis.dim)
    conform_coordinates(anomalies, field)
    return anomalies


def _season_of(axis: TimeAxis, seasonal: str | None) -> str | None:
    """The method that can be applied."""
    if seasonal:
        axis.warn_if_cycle_stays()
    if seasonal and axis.period and axis.n_steps < 2 * axis.period:
        raise InputError(
            f"The record has {axis.n_steps} steps, and a seasonal cycle needs two years "
            f"({2 * axis.period}). Pass a longer record, or seasonal=None if there is no cycle."
        )
    return seasonal if axis.period else None


def _choose(
    field: Field,
    regular: xr.DataArray,
    starts: list[int],
    transform: str | None,
    seasonal: str | None,
    detrend: str | bool,
) -> tuple[Climate, bool]:
    """What holds for the whole array: the baseline, and whether to take logs."""
    axis = field.time
    end = given_end(starts, axis, seasonal) if starts else None
    if not starts or transform == "auto" or (transform == "log" and regular.chunks is None):
        sample, latitudes = sample_series(field, regular)
        if transform == "log":
            check_loggable(sample)
        if not starts and (end := estimated_end(sample, latitudes, axis, seasonal)):
            starts = [end]
    climate = Climate.on(axis, end or axis.n_steps, seasonal, detrend)
    if transform != "auto" or not wants_log(sample, climate):
        return climate, transform == "log"
    return climate, not log_would_drop_event(regular.variable, axis, starts)


def _anomalies(climate: Climate, log: bool, dtype: Any, block: Array) -> tuple[Array, Array]:
    """The anomalies of series along the last axis, and the clean series or their logs.

    Each series is treated alone, so the answer does not depend on how an array is chunked.
    """
    series = clean(block.reshape(-1, block.shape[-1]))
    precision = max(float(np.finfo(block.dtype).eps) if block.dtype.kind == "f" else 0, 1e-9)
    source = np.empty(series.shape, dtype)
    found: Counter[str] = Counter()
    batch = max(_VALUES_AT_A_TIME // series.shape[1], 1)
    for start in range(0, len(series), batch):
        rows = slice(start, start + batch)
        found["not positive"] += int(log and (series[rows] <= 0).sum())
        source[rows] = values = logs(series[rows]) if log else series[rows]
        anomalies = values - climate(values)[0]
        short = np.isfinite(anomalies[:, : climate.baseline_end]).sum(axis=1) < MIN_BASELINE_VALUES
        rounding = precision * (np.sqrt(row_mean(values**2)) + log)
        constant = ~(row_deviation(anomalies) > rounding)[:, 0] & ~short
        found["short"] += int((short & np.isfinite(values).any(axis=1)).sum())
        found["constant"] += int(constant.sum())
        series[rows] = np.where((short | constant)[:, None], np.nan, anomalies)
    for problem, count in (+found).items():
        warn_caller(_WARNINGS[problem].format(count))
    return series.reshape(block.shape), source.reshape(block.shape)


def _history(record: Record) -> str:
    call = "preprocess({})".format(", ".join(f"{k}={v!r}" for k, v in record.options.items()))
    if record.baseline_end is None:
        return f"{call}; no change is clear, so the baseline is the whole record"
    events = ", ".join(repr(one.event) for one in record.events)
    found = f"event{'s' * record.several} {events}" if events else "estimated"
    return f"{call}; the baseline ends before {record.baseline_end} ({found})"
