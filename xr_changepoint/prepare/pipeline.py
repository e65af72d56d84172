"""`preprocess`: checking the options, making the choices, and applying the steps lazily."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.core.least_squares import row_deviation, row_mean
from xr_changepoint.core.limits import check_input_size
from xr_changepoint.core.scheduling import one_blas_thread
from xr_changepoint.errors import InputError, check_option
from xr_changepoint.labels import Field, read_field
from xr_changepoint.labels.discover import find_time
from xr_changepoint.labels.values import as_numbers, clean
from xr_changepoint.prepare.baseline import (
    MIN_BASELINE_VALUES,
    estimated_end,
    given_end,
    place_events,
)
from xr_changepoint.prepare.chunks import by_series, survey
from xr_changepoint.prepare.climate import Climate
from xr_changepoint.prepare.conventions import conform_coordinates
from xr_changepoint.prepare.record import as_anomalies, as_given, read_record, with_input
from xr_changepoint.prepare.transform import logs, takes_log

_NOT_POSITIVE = (
    "{} values are zero or negative and have no logarithm, so they are treated as missing. "
    "Pass transform=None to keep them."
)
_CONSTANT = "{} series are constant, or only repeat one cycle, so show no change and are masked."
_SHORT = (
    f"{{}} series have fewer than {MIN_BASELINE_VALUES} values before the event and are masked. "
    "Pass a longer record to keep them."
)


@one_blas_thread()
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
    """See `DataArray.cpd.preprocess`. `bounds` are those of time."""
    check_option("transform", transform, ("auto", "log", None))
    check_option("seasonal", seasonal, ("regression", "stl", "climatology", None))
    check_option("detrend", detrend, ("auto", True, False))
    data = as_numbers(as_given(data))
    check_input_size(0, data[find_time(data, time)].size)
    field = read_field(data, time=time, lat=lat, lon=lon, bounds=bounds)
    axis, earlier = field.time, read_record(field.data)
    check_input_size(0 if data.chunks else data.size, axis.n_steps)
    if earlier is not None and transform == "log" and earlier.transform is None:
        raise InputError(
            "These are already anomalies, which have no logarithm. "
            "Call preprocess(transform='log') on the original data."
        )
    if seasonal:
        axis.warn_if_cycle_stays()
    seasonal = seasonal if axis.period else None
    if seasonal and axis.n_steps < (needed := 2 * (axis.period or 0)):
        raise InputError(
            f"The record has {axis.n_steps} steps, and a seasonal cycle needs two years "
            f"({needed}). Pass a longer record, or seasonal=None if there is no cycle."
        )
    events, values = place_events(event, axis), field.regular().variable
    if values.chunks is None and (values := values.compute()).isnull().all():
        raise InputError("Every value is missing. Check the selection and any mask.")
    asked = transform if earlier is None else None
    climate, log = _choose(field, values, list(events), asked, seasonal, detrend)
    # Both keep single precision where the input has no more, which halves their memory.
    outputs = [({axis.dim: axis.n_steps}, np.float32 if values.dtype == np.float32 else float)] * 2
    values, source = by_series(partial(_anomalies, climate, log), [values], [axis.dim], outputs)

    options = {"transform": "log" if log else None, "seasonal": seasonal, "detrend": detrend}
    if earlier is not None:
        options |= {"transform": earlier.transform, "seasonal": seasonal or earlier.seasonal}
        before = earlier.removed
        source = None if before is None else source + replace(field, data=before).regular().variable
    anomalies = as_anomalies(field, values, event, events, climate.baseline_end, options)
    note = _history(options, [one.event for one in events.values()], anomalies.attrs)
    anomalies.attrs["history"] = f"{data.attrs.get('history', '')}\n{note}".strip()
    anomalies = with_input(anomalies, source, axis.dim)
    conform_coordinates(anomalies, field)
    return anomalies


def _choose(
    field: Field,
    values: xr.Variable,
    starts: list[int],
    transform: str | None,
    seasonal: str | None,
    detrend: str | bool,
) -> tuple[Climate, bool]:
    """What holds for the whole array: the baseline, and whether to take logs."""
    axis, sample = field.time, np.empty((0, field.time.n_steps))
    end = given_end(starts, axis, seasonal) if starts else None
    # Given the event and the transform, nothing lazy is read.
    if not starts or transform == "auto" or (transform and values.chunks is None):
        sample, lat = survey(field.space, [values], [axis.dim])
    if not starts and (end := estimated_end(sample, lat, axis, seasonal)):
        starts = [end]
    climate = Climate.on(axis, end or axis.n_steps, seasonal, detrend)
    return climate, takes_log(transform, sample, climate, values, axis, starts)


def _anomalies(climate: Climate, log: bool, series: Array) -> tuple[Array, Array, dict[str, int]]:
    """Each row's anomalies, the clean row or its logs, and how much was masked."""
    precision = max(float(np.finfo(series.dtype).eps) if series.dtype.kind == "f" else 0, 1e-9)
    series = clean(series)
    values = logs(series) if log else series
    anomalies = values - climate(values)[0]
    short = np.isfinite(anomalies[:, : climate.baseline_end]).sum(axis=1) < MIN_BASELINE_VALUES
    rounding = precision * (np.sqrt(row_mean(values**2)) + log)
    constant = ~(row_deviation(anomalies) > rounding)[:, 0] & ~short
    anomalies[short | constant] = np.nan
    masked = {_CONSTANT: constant.sum(), _SHORT: np.isfinite(values[short]).any(axis=1).sum()}
    return anomalies, values, masked | {_NOT_POSITIVE: log and (series <= 0).sum()}


def _history(options: dict[str, Any], events: list[Any], attrs: dict[Any, Any]) -> str:
    call = "preprocess({})".format(", ".join(f"{k}={v!r}" for k, v in options.items()))
    if "cpd_baseline_end" not in attrs:
        return f"{call}; no change is clear, so the baseline is the whole record"
    found = f"event{'s' * (len(events) > 1)} {repr(events)[1:-1]}" if events else "estimated"
    return f"{call}; the baseline ends before {attrs['cpd_baseline_end']} ({found})"
