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

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.core.least_squares import background_fit, row_mean, row_scatter
from xr_changepoint.errors import InputError
from xr_changepoint.labels import Field, read_time
from xr_changepoint.labels.discover import find_time
from xr_changepoint.labels.field import RECORD_PREFIX
from xr_changepoint.labels.units import difference_attrs
from xr_changepoint.prepare.chunks import by_series
from xr_changepoint.prepare.dating import RecordedEvent
from xr_changepoint.prepare.quantities import dequantify
from xr_changepoint.prepare.season import level_and_cycles
from xr_changepoint.prepare.survey import some_places
from xr_changepoint.prepare.upgrade import upgrade

FORMAT_VERSION = 4
_VERSION = "cpd_format_version"
#: The way back as users hold it, and as the package does once it has been checked.
_INPUT, _REMOVED = "cpd_input", "cpd_removed"
#: A join keeps one part's attributes but every part's coordinates, so a name tells the transform.
_MARKS = {"log": "cpd_log", None: "cpd_linear"}
_DETREND: dict[str, str | bool] = {"auto": "auto", "always": True, "never": False}
#: The values may differ from those that were made by this share of their noise, as by rounding.
_TOLERANCE = 0.1
_LAZY_SERIES_CHECKED = 32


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


def attach_record(anomalies: xr.DataArray, record: Record) -> xr.DataArray:
    """`anomalies` carrying `record`, for use within the package: `removed` is taken on trust."""
    settings = {
        _VERSION: FORMAT_VERSION,
        "cpd_transform": record.transform or "none",
        "cpd_units": record.units,
        "cpd_long_name": record.long_name,
        "cpd_event": record.event,
        "cpd_event_name": record.event_name,
        "cpd_events": json.dumps([vars(one) for one in record.events]) if record.several else None,
        "cpd_baseline_end": record.baseline_end,
        "cpd_baseline": "estimated" if record.event is None else "given",
        "cpd_seasonal": record.seasonal or "none",
        "cpd_detrend": next(key for key, value in _DETREND.items() if value == record.detrend),
    }
    attrs = _description(settings) | settings
    anomalies = anomalies.assign_attrs({k: v for k, v in attrs.items() if v not in (None, "")})
    if record.removed is None:
        return anomalies
    return anomalies.assign_coords({_REMOVED: record.removed.variable})


def for_users(
    anomalies: xr.DataArray, record: Record, source: xr.Variable | None, dim: str
) -> xr.DataArray:
    """`anomalies` along `dim` carrying `record`, and their `source`: the input, or its log."""
    anomalies, ending = attach_record(anomalies, record), _ending(anomalies)
    places = {name: size for name, size in anomalies.sizes.items() if name != dim}
    coords = {}
    if source is not None:
        anomalies.attrs[_INPUT] = _INPUT + ending
        about = {"long_name": "log of the input" if record.transform else "the input"}
        about["units"] = "1" if record.transform else record.units or "1"
        coords[_INPUT + ending] = xr.Variable(source.dims, source.data, about)
    about = {"long_name": "holds a copy of the anomalies' settings", "units": "1"} | _cpd(anomalies)
    ones = np.ones(list(places.values()), np.int8)
    coords[_MARKS[record.transform] + ending] = xr.Variable(places, ones, about)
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
    data = dequantify(data)
    if not isinstance(data, xr.DataArray):
        return data
    if data.attrs.get(_VERSION, 0) > FORMAT_VERSION:
        raise InputError(
            f"These anomalies have format version {data.attrs[_VERSION]}, and this release reads "
            f"up to {FORMAT_VERSION}. Upgrade xr-changepoint, or preprocess the original again."
        )
    if not (_cpd(data) or _attached(data)) or _attached(data) == [_REMOVED]:
        return data
    data = upgrade(data, time_dim(data))
    bare, coords = data.drop_vars(_attached(data)), data.coords.variables
    if _VERSION not in data.attrs:
        return _recognised(bare, {name: coords[name] for name in _attached(data)})
    name = data.attrs.get(_INPUT, _INPUT + _ending(data))
    if all(mark + name.removeprefix(_INPUT) in coords for mark in _MARKS.values()):
        raise InputError(
            "Anomalies of one name but different transforms have met, so some of these values may "
            "be log ratios and others not. Pass the same transform= to each preprocess, or join "
            "the original data and call preprocess last. In a Dataset, name the variables apart."
        )
    if (removed := _removed(bare, coords.get(name))) is not None:
        return bare.assign_coords({_REMOVED: removed})
    if name in coords and data.attrs.get("cpd_transform") == "log":
        warn_caller(
            "These log ratios no longer belong to the input that they carry, as after arithmetic, "
            "smoothing, or a concat that kept only the first part's coordinates. Sizes will be "
            "log ratios. For the input's units, change or join the data and call preprocess last."
        )
    return bare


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
    if _REMOVED in data.coords:
        removed = data[_REMOVED].variable.set_dims(dict(data.sizes))
        removed = xr.DataArray(removed, data.drop_vars(_REMOVED).coords, name="removed")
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
    return field.regular().assign_coords({_REMOVED: removed.variable})


def time_dim(data: xr.DataArray) -> str | None:
    """The time dimension, or None if it cannot be told."""
    # Dropped first, since the search would look through a coordinate of the data's own size.
    bare = data.drop_vars(_attached(data))
    try:
        return str(bare[find_time(bare)].dims[0])
    except InputError:
        return None


def _cpd(array: xr.DataArray | xr.Variable) -> dict[str, Any]:
    return {str(key): value for key, value in array.attrs.items() if str(key).startswith("cpd_")}


def _attached(data: xr.DataArray) -> list[str]:
    """The coordinates that came from `preprocess`, for these values or for a neighbour's."""
    return [str(name) for name in data.coords if str(name).startswith(RECORD_PREFIX)]


def _ending(data: xr.DataArray) -> str:
    return "" if data.name is None else "_" + re.sub(r"\W", "_", str(data.name))


def _description(settings: dict[Any, Any]) -> dict[str, str]:
    log, name = settings.get("cpd_transform") == "log", settings.get("cpd_long_name")
    long_name = ("log ratio" if log else "anomaly") + (f" of {name}" if name else "")
    return {"long_name": long_name} | difference_attrs(
        "1" if log else settings.get("cpd_units", "")
    )


def _recognised(data: xr.DataArray, coords: dict[str, xr.Variable]) -> xr.DataArray:
    """An array without settings, as anomalies if its values belong to any of the `coords`.

    `Dataset.map` gives anomalies the attributes of the original, and in a Dataset every variable
    picks up its neighbours' coordinates. So the values must decide.
    """
    kept = {key: data.attrs[key] for key in ("history", "grid_mapping") if key in data.attrs}

    def relabelled(settings: dict[str, Any]) -> xr.DataArray:
        return data.drop_attrs(deep=False).assign_attrs(kept | settings | _description(settings))

    for mark in (one for one in coords.values() if _VERSION in one.attrs):
        if (removed := _removed(data, coords.get(mark.attrs.get(_INPUT, "")))) is not None:
            return relabelled(_cpd(mark)).assign_coords({_REMOVED: removed})
    name = _MARKS["log"] + _ending(data)
    # The original of log ratios is positive, and they are negative at about half the baseline.
    if name not in coords or (data < 0).sum() < 0.05 * data.count():
        return data
    warn_caller(
        f"These values bear the coordinate {name!r} and are often negative, so they are read as "
        f"log ratios that have lost their attributes. If they are not, call .drop_vars({name!r})."
    )
    return relabelled(_cpd(coords[name]))


def _removed(data: xr.DataArray, source: xr.Variable | None) -> xr.Variable | None:
    """The `source` less the values, carried through gaps; None if they do not belong together."""
    if source is None or source.size != data.size:
        return None
    try:
        axis = read_time(data)
    except InputError:
        return None
    columns = np.column_stack([level_and_cycles(axis), np.linspace(-1, 1, axis.n_steps)])
    split = partial(_split, columns[axis.positions])
    pair = [data.variable, source.set_dims(dict(data.sizes))]
    dtypes = [source.dtype, bool, bool]
    removed, *signs = by_series(split, pair, [axis.dim], [[axis.dim], [], []], dtypes)
    if removed.chunks is not None:
        picks = some_places(signs[0].sizes, _LAZY_SERIES_CHECKED)
        signs = dask.compute(*(sign.isel(picks) for sign in signs))
    stale, differs = (bool(sign.any()) for sign in signs)
    # An original equals its anomalies' coordinate.
    return None if stale or not (differs or _VERSION in data.attrs) else removed


def _split(columns: Array, values: Array, source: Array) -> tuple[Array, Array, Array]:
    """What was removed, and for each series whether that leaves a misfit and is not zero."""
    shape, dtype = values.shape, source.dtype
    values, source = (one.reshape(-1, shape[-1]).astype(float) for one in (values, source))
    with np.errstate(invalid="ignore"):
        removed = background_fit(source - values, columns)
        misfit, rounding = row_mean((source - values - removed) ** 2), 1e-12 * row_mean(source**2)
        stale = misfit > np.nan_to_num(_TOLERANCE * row_scatter(values)) ** 2 + rounding
    # A series that has values only where the input has none is not made from it.
    unseen = np.isnan(misfit)
    stale |= unseen & np.isfinite(values).any(axis=1, keepdims=True)
    removed = np.where(unseen, np.nan, removed)
    differs = row_mean(removed**2) > rounding
    places = shape[:-1]
    return removed.astype(dtype).reshape(shape), stale.reshape(places), differs.reshape(places)
