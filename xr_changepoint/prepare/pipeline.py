"""`preprocess`: checking the options, making the choices, and applying the steps lazily."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import xarray as xr
from dask.base import tokenize

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError, check_option
from xr_changepoint.labels import Field, TimeAxis, read_field
from xr_changepoint.prepare.baseline import estimate_baseline_end
from xr_changepoint.prepare.chunks import whole_along
from xr_changepoint.prepare.conventions import conform_coordinates
from xr_changepoint.prepare.dating import is_several, place_events, storable_step
from xr_changepoint.prepare.provenance.recognise import as_given
from xr_changepoint.prepare.provenance.record import Record, attach_record, read_record
from xr_changepoint.prepare.season import Climatology, StlSeason, cycles_on
from xr_changepoint.prepare.standardise import MIN_BASELINE_VALUES, Standardiser, removed_dtype
from xr_changepoint.prepare.survey import sample_series
from xr_changepoint.prepare.transform import check_loggable, wants_log


def preprocess(
    data: xr.DataArray,
    event: Any = None,
    *,
    transform: str | None = "auto",
    seasonal: str | None = "stl",
    detrend: str | bool = "auto",
    time: str | None = None,
    lat: str | None = None,
    lon: str | None = None,
    bounds: xr.DataArray | None = None,
) -> xr.DataArray:
    """Turn a field into anomalies with mean 0 and standard deviation 1 before the event.

    Parameters
    ----------
    data : DataArray
        Anomalies from an earlier call are standardised anew and keep their way back.
    event : date, number, str or a list of them, optional
        A date, a value of a numeric time axis, or a name from `events`. The baseline is every
        step that ends before it, or before the earliest of several. By default the baseline's
        end is estimated from the data.
    transform : {"auto", "log", None}
        "auto" takes logs of a positive variable whose baseline is strongly right-skewed.
    seasonal : {"stl", "climatology", None}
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
    >>> import numpy as np
    >>> dates = xr.date_range("1986-01", periods=120, freq="MS")
    >>> series = xr.DataArray(np.random.default_rng(0).normal(280, 2, 120), {"time": dates})
    >>> anomalies = preprocess(series, "pinatubo")
    >>> round(float(anomalies.sel(time=slice(None, "1991-05")).std(ddof=1)), 6)
    1.0
    """
    check_option("transform", transform, ("auto", "log", None))
    check_option("seasonal", seasonal, ("stl", "climatology", None))
    check_option("detrend", detrend, ("auto", True, False))
    field = read_field(as_given(data), time=time, lat=lat, lon=lon, bounds=bounds)
    data = field.data
    axis, earlier = field.time, read_record(data)
    if earlier is not None:
        _refuse_log_of_anomalies(transform, earlier)
        transform = None
    if seasonal:
        axis.warn_if_cycle_stays()
    seasonal = seasonal if axis.period else None
    basis = _seasonal_basis(axis, seasonal)
    placed = place_events(event, axis)
    if placed:
        baseline_end = min(placed)
        _check_baseline(baseline_end, axis, seasonal)

    regular = field.regular()
    lazy = regular.chunks is not None
    if not lazy:
        regular = regular.compute()
        if regular.isnull().all():
            raise InputError("Every value is missing. Check the selection and any mask.")
    if event is None or transform == "auto" or (transform == "log" and not lazy):
        sample, latitudes = sample_series(field, regular)
    if transform == "log" and (event is None or not lazy):
        check_loggable(sample)
    if event is None:
        baseline_end = _estimated_baseline_end(sample, latitudes, axis, seasonal, basis)
    season = _season(axis, seasonal, basis, baseline_end)
    if transform == "auto":
        transform = _choose_transform(sample, axis, seasonal, basis, baseline_end)

    standardiser = Standardiser(baseline_end, transform == "log", season, detrend)
    anomalies, scale, removed = _apply(standardiser, regular, axis.dim)
    earliest = placed.get(baseline_end)
    long_name = str(data.attrs.get("long_name", data.name or ""))
    record = Record(
        scale=scale if earlier is None else scale * earlier.scale.variable,
        removed=removed if earlier is None else _removed_in_all(removed, earlier, field),
        transform=transform if earlier is None else earlier.transform,
        units=str(data.attrs.get("units", "")) if earlier is None else earlier.units,
        long_name=long_name if earlier is None else earlier.long_name,
        event=None if earliest is None else earliest.event,
        event_name=None if earliest is None else earliest.name,
        events=tuple(placed.values()),
        several=is_several(event),
        baseline_end=storable_step(axis, baseline_end),
        seasonal=seasonal or (earlier.seasonal if earlier else None),
        detrend=detrend,
    )
    anomalies.attrs = _describe(record, data)
    token = tokenize(regular.variable.data, baseline_end, record.options)[:12]
    anomalies = attach_record(anomalies, record, token, axis.dim)
    conform_coordinates(anomalies, field)
    return anomalies


def _refuse_log_of_anomalies(transform: str | None, earlier: Record) -> None:
    if transform == "log" and earlier.transform is None:
        raise InputError(
            "These are already anomalies, which have no logarithm. "
            "Call preprocess(transform='log') on the original data."
        )


def _seasonal_basis(axis: TimeAxis, seasonal: str | None) -> Array | None:
    if seasonal is None or axis.period is None or axis.season_index is None:
        return None
    if axis.n_steps < 2 * axis.period:
        raise InputError(
            f"The record has {axis.n_steps} steps, and a seasonal cycle needs two years "
            f"({2 * axis.period}). Pass a longer record, or seasonal=None if there is no cycle."
        )
    return cycles_on(axis)


def _season(
    axis: TimeAxis, seasonal: str | None, basis: Array | None, baseline_end: int
) -> Callable[[Array], Array] | None:
    if basis is None or axis.period is None or axis.season_index is None:
        return None
    if seasonal == "stl":
        return StlSeason(basis, axis.period, baseline_end)
    return Climatology(basis, axis.season_index, axis.period, baseline_end)


def _choose_transform(
    sample: Array, axis: TimeAxis, seasonal: str | None, basis: Array | None, baseline_end: int
) -> str | None:
    # The baseline alone decides where it can: an event changes a multiplicative cycle too.
    if seasonal == "stl" and basis is not None and baseline_end >= 2 * (axis.period or 0):
        sample, basis = sample[:, :baseline_end], basis[:baseline_end]
    season = _season(axis, seasonal, basis, baseline_end)
    return "log" if wants_log(sample, baseline_end, season) else None


def _shortest_baseline(axis: TimeAxis, seasonal: str | None) -> int:
    years = {None: 0, "stl": 1, "climatology": 2}[seasonal]
    return max(MIN_BASELINE_VALUES, years * (axis.period or 0))


def _check_baseline(baseline_end: int, axis: TimeAxis, seasonal: str | None) -> None:
    needed = _shortest_baseline(axis, seasonal)
    present = int((axis.positions < baseline_end).sum())
    if baseline_end < needed or present < MIN_BASELINE_VALUES:
        raise InputError(
            f"The baseline is too short: it has {present} steps before {axis.label(baseline_end)}, "
            f"and seasonal={seasonal!r} needs at least {needed}. Pass a record that starts "
            "earlier; five years or more before the event is best. With a run in which the event "
            "does not happen, data.cpd.fit_against(control) needs no baseline."
        )


def _estimated_baseline_end(
    sample: Array, latitudes: Array, axis: TimeAxis, seasonal: str | None, basis: Array | None
) -> int:
    estimate = estimate_baseline_end(sample, latitudes, basis, _shortest_baseline(axis, seasonal))
    if estimate is None:
        raise InputError(
            f"The data show no clear break between {axis.label(0)} and {axis.label(-1)}, so the "
            "end of the baseline cannot be estimated. Give the date of the event, as in "
            f"preprocess(event={storable_step(axis, axis.n_steps // 2)!r}), or its name."
        )
    return estimate


def _apply(
    standardiser: Standardiser, data: xr.DataArray, dim: str
) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    anomalies, scale, removed = xr.apply_ufunc(
        standardiser,
        whole_along(data, [dim]),
        input_core_dims=[[dim]],
        output_core_dims=[[dim], [], [dim]],
        dask="parallelized",
        output_dtypes=[float, float, removed_dtype(data.dtype)],
        keep_attrs=False,
    )
    labelled = xr.DataArray(anomalies.transpose(*data.dims), data.coords, name=data.name)
    return labelled, xr.DataArray(scale), xr.DataArray(removed.transpose(*data.dims))


def _removed_in_all(removed: xr.DataArray, earlier: Record, field: Field) -> xr.DataArray | None:
    """What two preprocessings in a row have subtracted from the original."""
    if earlier.removed is None:
        return None
    before = replace(field, data=earlier.removed).regular().variable
    return xr.DataArray(before + removed.variable * earlier.scale.variable).astype(before.dtype)


def _describe(record: Record, source: xr.DataArray) -> dict[str, str]:
    subject = f"{'log ' if record.transform else ''}{record.long_name}".strip()
    options = ", ".join(f"{key}={value!r}" for key, value in record.options.items())
    found = "estimated" if record.event is None else f"event {record.event!r}"
    if record.several:
        found = "events " + ", ".join(repr(one.event) for one in record.events)
    line = f"preprocess({options}); the baseline ends before {record.baseline_end} ({found})"
    return {
        "long_name": "standardised anomaly" + (f" of {subject}" if record.long_name else ""),
        "units": "1",
        "history": f"{source.attrs.get('history', '')}\n{line}".strip(),
    }
