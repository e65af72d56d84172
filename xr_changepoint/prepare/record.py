"""What preprocessing did, kept on the array itself.

The settings are attributes. The way back is a coordinate that holds the input, or its log, so that
selections, joins and block means treat it as they treat the values. What was removed is the
difference of the two, and can only be a level, a cycle and a line. If it is anything else, the
coordinate is stale: the values were changed, or xarray kept another member's. It is then left out,
and the anomalies stand alone.
"""

import json
import re
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask
import numpy as np
import xarray as xr
from dask.base import tokenize

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.core.least_squares import background_fit, row_mean, row_scatter
from xr_changepoint.errors import InputError
from xr_changepoint.labels import Field, read_time
from xr_changepoint.labels.discover import find_time
from xr_changepoint.labels.field import RECORD_PREFIX
from xr_changepoint.labels.units import dequantify, difference_attrs
from xr_changepoint.prepare.baseline import RecordedEvent, is_several, storable_step
from xr_changepoint.prepare.chunks import by_series, spread_over
from xr_changepoint.prepare.season import level_and_cycles
from xr_changepoint.prepare.upgrade import upgrade

FORMAT_VERSION = 4
_VERSION = "cpd_format_version"
#: The way back as users hold it, and as the package does once it has been checked.
_INPUT, REMOVED = "cpd_input", "cpd_removed"
#: A join keeps one part's attributes but every part's coordinates, so a name tells the transform.
_LOG, _LINEAR = "cpd_log", "cpd_linear"
_DETREND: dict[Any, Any] = {"auto": "auto", "always": True, "never": False}
#: The values may differ from those that were made by this share of their noise, as by rounding.
_TOLERANCE = 0.1
_LAZY_SERIES_CHECKED = 32
#: In the encoding of the way back, which is never saved: the `_graphs` that it was made with.
_MADE = "cpd_graphs"


@dataclass(frozen=True, eq=False)
class Record:
    """How an array of anomalies was made. They are in `units`, or log ratios after a log.

    Attributes
    ----------
    removed : DataArray or None
        The level, seasonal cycle and trend that were subtracted, on the anomalies' dimensions and
        in gaps too: ``anomalies + removed`` is the input, or its log. None after an operation
        that loses it, such as ``resample``, a mean over places or arithmetic.
    transform : "log" or None
    units, long_name : str
        Those of the original variable.
    event : str, number or None
        The event that was given, or the earliest of several.
    event_name : str or None
        Its key in `xr_changepoint.events`.
    events : tuple of RecordedEvent
        Every event, in the order given.
    several : bool
        Whether the events were given as a list, even of one.
    baseline_end : str, number or None
        The first step after the baseline; None if no event was given and no change is clear.
    seasonal : "regression", "stl", "climatology" or None
        The method that was applied.
    detrend : "auto", True or False
    """

    removed: xr.DataArray | None
    transform: str | None
    units: str
    long_name: str
    event: str | float | None
    event_name: str | None
    events: tuple[RecordedEvent, ...]
    several: bool
    baseline_end: str | float | None
    seasonal: str | None
    detrend: str | bool

    @property
    def options(self) -> dict[str, Any]:
        """Keywords that repeat this preprocessing, on the original array or on the anomalies."""
        return {"transform": self.transform, "seasonal": self.seasonal, "detrend": self.detrend}


def as_anomalies(
    field: Field,
    values: xr.Variable,
    given: Any,
    events: dict[int, RecordedEvent],
    end: int,
    options: dict[str, Any],
) -> xr.DataArray:
    """The field's anomalies with their settings, among them the event as `given` and as placed."""
    data, axis, earlier = field.data, field.time, read_record(field.data)
    first, name = events.get(min(events, default=0)), data.attrs.get("long_name", data.name or "")
    settings = {
        _VERSION: FORMAT_VERSION,
        "cpd_transform": options["transform"] or "none",
        "cpd_units": earlier.units if earlier else str(data.attrs.get("units", "")),
        "cpd_long_name": earlier.long_name if earlier else str(name),
        "cpd_event": first and first.event,
        "cpd_event_name": first and first.name,
        "cpd_events": json.dumps([*map(vars, events.values())]) if is_several(given) else None,
        "cpd_baseline_end": storable_step(axis, end) if end < axis.n_steps else None,
        "cpd_baseline": "given" if events else "estimated",
        "cpd_seasonal": options["seasonal"] or "none",
        "cpd_detrend": next(key for key, value in _DETREND.items() if value == options["detrend"]),
    }
    coords = field.coords.drop_dims(set(data.dims) - set(values.dims), errors="ignore").coords
    values = values.transpose(*data.dims, missing_dims="ignore")
    return _described(xr.DataArray(values, coords, name=data.name, attrs=data.attrs), settings)


def with_input(anomalies: xr.DataArray, source: xr.Variable | None, time: str) -> xr.DataArray:
    """`anomalies` as users get them: with the input or its log, and a copy of the settings."""
    log, ending, coords = anomalies.cpd_transform == "log", _ending(anomalies), {}
    if source is not None:
        anomalies.attrs[_INPUT] = _INPUT + ending
        about = {"long_name": "log of the input" if log else "the input"}
        about["units"] = "1" if log else anomalies.attrs.get("cpd_units", "1")
        source = source.transpose(*anomalies.dims)
        made = {_MADE: _graphs(anomalies, source, time)}
        coords[_INPUT + ending] = xr.Variable(source.dims, source.data, about, made)
    # Log ratios need a scalar, which outlives every mean. Others are spared it in plots' titles.
    places = {} if log else {dim: n for dim, n in anomalies.sizes.items() if dim != time}
    about = {"long_name": "holds a copy of the anomalies' settings", "units": "1"} | _cpd(anomalies)
    ones = np.ones(list(places.values()), np.int8)
    coords[(_LOG if log else _LINEAR) + ending] = xr.Variable(tuple(places), ones, about)
    return anomalies.assign_coords(coords)


def as_given(data: xr.DataArray) -> xr.DataArray:
    """The door for every array: without pint, in the present format, and with its record checked.

    Examples
    --------
    >>> from xr_changepoint.prepare import preprocess
    >>> values = 280 + np.random.default_rng(0).normal(size=40)
    >>> original = xr.Dataset({"T": ("year", values, {"units": "K"})}, {"year": range(1970, 2010)})
    >>> as_given(original.map(preprocess, args=("pinatubo",))["T"]).cpd_event
    'pinatubo'
    """
    if not isinstance(data, xr.DataArray):
        return data
    data = dequantify(data)
    if data.attrs.get(_VERSION, 0) > FORMAT_VERSION:
        raise InputError(
            f"These anomalies have format version {data.attrs[_VERSION]}, and this release reads "
            f"up to {FORMAT_VERSION}. Upgrade xr-changepoint, or preprocess the original again."
        )
    if not (_cpd(data) or _attached(data)) or list(_attached(data)) == [REMOVED]:
        return data
    data = upgrade(data, time_dim(data))
    data, coords = bare(data), _attached(data)
    if _VERSION not in data.attrs:
        return _recognised(data, coords)
    name = data.attrs.get(_INPUT, _INPUT + _ending(data))
    if all(mark + name.removeprefix(_INPUT) in coords for mark in (_LOG, _LINEAR)):
        raise InputError(
            "Anomalies of one name but different transforms have met, so some of these values may "
            "be log ratios and others not. Pass the same transform= to each preprocess, or join "
            "the original data and call preprocess last. In a Dataset, name the variables apart."
        )
    if (removed := _removed(data, coords.get(name))) is not None:
        return data.assign_coords({REMOVED: removed})
    if name in coords and data.attrs.get("cpd_transform") == "log":
        warn_caller(
            "These log ratios no longer belong to the input that they carry, as after arithmetic, "
            "smoothing, or a concat that kept only the first part's coordinates. Sizes will be "
            "log ratios. For the input's units, change or join the data and call preprocess last."
        )
    return data


def read_record(data: xr.DataArray) -> Record | None:
    """The record of an array made by `preprocess`, as the array now is; None for any other.

    Examples
    --------
    >>> from xr_changepoint.prepare import preprocess
    >>> series = xr.DataArray(np.tile([1.0, 3.0], 10), {"year": np.arange(1980, 2000)})
    >>> record = read_record(preprocess(series, "pinatubo"))
    >>> record.event_name, record.baseline_end, record.seasonal
    ('pinatubo', '1991', None)
    """
    data = as_given(data)
    if _VERSION not in data.attrs:
        return None
    settings = {k: v.item() if isinstance(v, np.generic) else v for k, v in _cpd(data).items()}
    settings = {key.removeprefix("cpd_"): v for key, v in settings.items() if v != "none"}
    if settings.get("baseline") == "given":
        # A join drops the event if one part had its name and another its date.
        settings.setdefault("event", settings.get("baseline_end"))
    events = [{"event": settings.get("event"), "name": settings.get("event_name")}]
    events = json.loads(settings["events"]) if "events" in settings else events
    units, removed = settings.get("units", ""), None
    if "transform" not in settings and data.attrs.get("units") != difference_attrs(units)["units"]:
        units = str(data.attrs.get("units", ""))  # The anomalies have been converted.
    if REMOVED in data.coords:
        removed = data[REMOVED].variable.set_dims(dict(data.sizes))
        removed = xr.DataArray(removed, data.drop_vars(REMOVED).coords, name="removed")
    return Record(
        removed=removed,
        transform=settings.get("transform"),
        units=units,
        long_name=settings.get("long_name", ""),
        event=settings.get("event"),
        event_name=settings.get("event_name"),
        events=tuple(RecordedEvent(**one) for one in events if one["event"] is not None),
        several="events" in settings,
        baseline_end=settings.get("baseline_end"),
        seasonal=settings.get("seasonal"),
        detrend=_DETREND[settings.get("detrend", "auto")],
    )


def regular_with_record(field: Field) -> xr.DataArray:
    """`Field.regular` with any record, whose `removed` is sorted and filled in likewise."""
    record = read_record(field.data)
    if record is None or record.removed is None:
        return field.regular()
    removed = replace(field, data=record.removed).regular()
    return field.regular().assign_coords({REMOVED: removed.variable})


def bare(data: xr.DataArray) -> xr.DataArray:
    """Without the coordinates that came from `preprocess`."""
    return data.drop_vars(_attached(data))


def time_dim(data: xr.DataArray) -> str | None:
    """The time dimension, or None if it cannot be told."""
    try:
        return str(data[find_time(bare(data))].dims[0])
    except InputError:
        return None


def _cpd(array: xr.DataArray | xr.Variable) -> dict[str, Any]:
    return {str(key): value for key, value in array.attrs.items() if str(key).startswith("cpd_")}


def _attached(data: xr.DataArray) -> dict[Any, xr.Variable]:
    """The coordinates that came from `preprocess`, for these values or for a neighbour's."""
    coords = data.coords.variables
    return {name: coords[name] for name in coords if str(name).startswith(RECORD_PREFIX)}


def _ending(data: xr.DataArray) -> str:
    return "" if data.name is None else "_" + re.sub(r"\W", "_", str(data.name))


def _described(data: xr.DataArray, settings: dict[str, Any]) -> xr.DataArray:
    """With the attributes of anomalies in place of the original's."""
    log, name = settings.get("cpd_transform") == "log", settings.get("cpd_long_name")
    attrs = {key: data.attrs.get(key) for key in ("history", "grid_mapping")} | settings
    attrs["long_name"] = ("log ratio" if log else "anomaly") + (f" of {name}" if name else "")
    attrs |= difference_attrs("1" if log else settings.get("cpd_units", ""))
    attrs = {key: value for key, value in attrs.items() if value not in (None, "")}
    return data.drop_attrs(deep=False).assign_attrs(attrs)


def _recognised(data: xr.DataArray, coords: dict[str, xr.Variable]) -> xr.DataArray:
    """An array without settings, as anomalies if its values belong to any of the `coords`.

    `Dataset.map` gives anomalies the attributes of the original, and in a Dataset every variable
    picks up its neighbours' coordinates. So the values must decide.
    """
    for mark in (one for one in coords.values() if _VERSION in one.attrs):
        if (removed := _removed(data, coords.get(mark.attrs.get(_INPUT, "")))) is not None:
            return _described(data, _cpd(mark)).assign_coords({REMOVED: removed})
    name = _LOG + _ending(data)
    # The original of log ratios is positive, and they are negative at about half the baseline.
    if name not in coords or (data < 0).sum() < 0.05 * data.count():
        return data
    warn_caller(
        f"These values bear the coordinate {name!r} and are often negative, so they are read as "
        f"log ratios that have lost their attributes. If they are not, call .drop_vars({name!r})."
    )
    return _described(data, _cpd(coords[name]))


def _removed(data: xr.DataArray, source: xr.Variable | None) -> xr.Variable | None:
    """The `source` less the values, carried through gaps; None if they do not belong together."""
    if source is None or source.size != data.size:
        return None
    try:
        axis = read_time(data)
    except InputError:
        return None
    columns = np.column_stack([level_and_cycles(axis), np.linspace(-1, 1, axis.n_steps)])
    through_gaps, rows = partial(_through_gaps, columns[axis.positions]), [axis.dim]
    series = {axis.dim: len(axis.positions)}, source.dtype
    removed = by_series(through_gaps, [data.variable, source], rows, [series])
    # Lazy arrays that are still as they were made need not be computed to be checked.
    graphs = _graphs(data, source, axis.dim)
    if _VERSION in data.attrs and graphs and graphs == source.encoding.get(_MADE):
        return removed
    signs = by_series(_signs, [data.variable, source, removed], rows, [({}, bool)] * 2)
    if removed.chunks is not None:
        picks = spread_over(signs[0].sizes, _LAZY_SERIES_CHECKED)
        signs = dask.compute(*(sign.isel(picks) for sign in signs))
    stale, differs = (bool(sign.any()) for sign in signs)
    # An original equals its anomalies' coordinate.
    return None if stale or not (differs or _VERSION in data.attrs) else removed


def _graphs(data: xr.DataArray, source: xr.Variable, time: str) -> str | None:
    """A token of both arrays and their stamps, if they are lazy: dask names each for its making."""
    return tokenize(data.data, source.data, data[time].values) if data.chunks else None


@np.errstate(invalid="ignore")
def _through_gaps(columns: Array, values: Array, source: Array) -> Array:
    """What was removed, at every step; NaN for a series that has no values."""
    apart = source.astype(float) - values
    seen = np.isfinite(apart).any(axis=1, keepdims=True)
    return background_fit(apart, columns) + np.where(seen, 0, np.nan)


@np.errstate(invalid="ignore")
def _signs(values: Array, source: Array, removed: Array) -> tuple[Array, Array]:
    """For each series, whether what was `removed` leaves a misfit, and whether it is not zero."""
    values, source = values.astype(float), source.astype(float)
    misfit, rounding = row_mean((source - values - removed) ** 2), 1e-12 * row_mean(source**2)
    stale = misfit > np.nan_to_num(_TOLERANCE * row_scatter(values)) ** 2 + rounding
    # A series that has values only where the input has none is not made from it.
    stale |= np.isnan(misfit) & np.isfinite(values).any(axis=1, keepdims=True)
    return stale[:, 0], (row_mean(np.square(removed, dtype=float)) > rounding)[:, 0]
