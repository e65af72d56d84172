"""What preprocessing did, kept on the array itself.

The scale is a coordinate, so that selections cut it along with the values. The settings are
flat attributes, on the array and again on that coordinate for when arithmetic drops the first.
"""

import json
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint._warn import warn_caller
from xr_changepoint.errors import InputError
from xr_changepoint.labels.field import SCALE_PREFIX
from xr_changepoint.preprocess.dating import RecordedEvent

FORMAT_VERSION = 2
_VERSION = "cpd_format_version"
_DETREND: dict[str, str | bool] = {"auto": "auto", "always": True, "never": False}


@dataclass(frozen=True, eq=False)
class Record:
    """How an array of anomalies was made.

    Attributes
    ----------
    scale : DataArray
        What an anomaly of 1 is at each place, in `units` or as a log ratio.
    removed : DataArray or None
        The level, seasonal cycle and trend that were subtracted, on the anomalies' dimensions:
        ``anomalies * scale + removed`` is the input, or its log. None for anomalies saved in
        format 1, and after an operation that loses it, such as ``resample``.
    transform : "log" or None
    units, long_name : str
        Those of the original variable.
    event : str, number or None
        The event that was given, or the earliest of several; None if the baseline was estimated.
    event_name : str or None
        Its key in `xr_changepoint.events`.
    events : tuple of RecordedEvent
        Every event, in the order given.
    several : bool
        Whether the events were given as a list, even of one.
    baseline_end : str or number
        The first step after the baseline.
    seasonal : "stl", "climatology" or None
        The method that was applied.
    detrend : "auto", True or False
    """

    scale: xr.DataArray
    removed: xr.DataArray | None
    transform: str | None
    units: str
    long_name: str
    event: str | float | None
    event_name: str | None
    events: tuple[RecordedEvent, ...]
    several: bool
    baseline_end: str | float
    seasonal: str | None
    detrend: str | bool

    @property
    def options(self) -> dict[str, Any]:
        """Keywords that repeat this preprocessing, on the original array or on the anomalies."""
        return {"transform": self.transform, "seasonal": self.seasonal, "detrend": self.detrend}


def attach_record(anomalies: xr.DataArray, record: Record, token: str) -> xr.DataArray:
    """`anomalies` carrying `record`; `token` ties the scale to the values it belongs to."""
    ending = "" if anomalies.name is None else "_" + re.sub(r"\W", "_", str(anomalies.name))
    settings = {
        _VERSION: FORMAT_VERSION,
        "cpd_token": token,
        "cpd_scale": SCALE_PREFIX + ending,
        "cpd_removed": None if record.removed is None else f"{SCALE_PREFIX}_removed{ending}",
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
    settings = {key: value for key, value in settings.items() if value not in (None, "")}
    description = {
        "long_name": "size of an anomaly of 1" + (", as a log ratio" if record.transform else ""),
        "units": "1" if record.transform else record.units,
    }
    scale = xr.Variable(record.scale.dims, record.scale.data, description | settings)
    coords = {settings["cpd_scale"]: scale}
    if record.removed is not None:
        attrs = description | {"long_name": "level, cycle and trend removed", "cpd_token": token}
        coords[settings["cpd_removed"]] = xr.Variable(anomalies.dims, record.removed.data, attrs)
    return anomalies.assign_coords(coords).assign_attrs(settings)


def read_record(data: xr.DataArray) -> Record | None:
    """The record of an array made by `preprocess`, or None for any other.

    Examples
    --------
    >>> from xr_changepoint.preprocess import preprocess
    >>> series = xr.DataArray(np.tile([1.0, 3.0], 10), {"year": np.arange(1980, 2000)})
    >>> record = read_record(preprocess(series, "pinatubo"))
    >>> record.event_name, record.baseline_end, record.seasonal
    ('pinatubo', '1991', None)
    """
    settings = _find_settings(data)
    if settings is None:
        return None
    if settings[_VERSION] > FORMAT_VERSION:
        raise InputError(
            f"These anomalies have format version {settings[_VERSION]}, and this release reads up "
            f"to {FORMAT_VERSION}. Upgrade xr-changepoint, or preprocess the original data again."
        )
    settings = {k: v.item() if isinstance(v, np.generic) else v for k, v in settings.items()}
    scale = _find_scale(data, settings)
    removed = None if scale is None else _find_removed(data, settings)
    if scale is None:
        warn_caller(
            "These anomalies have lost their scale, as happens when they are averaged or "
            "combined, so sizes will be in standard deviations. For physical units, average the "
            "original data and call preprocess last."
        )
        scale = xr.DataArray(1.0)
        settings |= {"cpd_transform": "none", "cpd_units": "1"}
        settings["cpd_long_name"] = data.attrs.get("long_name", "standardised anomaly")
    chosen = {key: value for key, value in settings.items() if str(value) != "none"}
    return Record(
        scale=scale,
        removed=removed,
        transform=chosen.get("cpd_transform"),
        units=settings.get("cpd_units", ""),
        long_name=settings.get("cpd_long_name", ""),
        event=settings.get("cpd_event"),
        event_name=settings.get("cpd_event_name"),
        events=_events(settings),
        several="cpd_events" in settings,
        baseline_end=settings.get("cpd_baseline_end", 0),
        seasonal=chosen.get("cpd_seasonal"),
        detrend=_DETREND[settings.get("cpd_detrend", "auto")],
    )


def is_preprocessed(data: xr.DataArray) -> bool:
    """Whether `data` came from `preprocess`."""
    return _find_settings(data) is not None


def _events(settings: dict[Any, Any]) -> tuple[RecordedEvent, ...]:
    if "cpd_events" in settings:
        return tuple(RecordedEvent(**one) for one in json.loads(settings["cpd_events"]))
    if "cpd_event" in settings:
        return (RecordedEvent(settings["cpd_event"], settings.get("cpd_event_name")),)
    return ()


def _find_settings(data: xr.DataArray) -> dict[Any, Any] | None:
    if _VERSION in data.attrs:
        return dict(data.attrs)
    # In a Dataset every variable picks up the coordinate, so it alone proves little.
    scales = [c for c in data.coords.values() if _VERSION in c.attrs]
    own = [c for c in scales if data.name is None or c.name == f"{SCALE_PREFIX}_{data.name}"]
    if data.attrs or len(own) != 1:
        return None
    warn_caller(
        f"The array has no attributes, but its coordinate {own[0].name!r} comes from preprocess, "
        f"so it is read as anomalies. If it is not, call .drop_vars({own[0].name!r})."
    )
    return dict(own[0].attrs)


def _find_scale(data: xr.DataArray, settings: dict[Any, Any]) -> xr.DataArray | None:
    name = settings.get("cpd_scale")
    if name not in data.coords or "cpd_token" not in settings:
        return None
    scale = data.coords[name]
    if scale.attrs.get("cpd_token", settings["cpd_token"]) != settings["cpd_token"]:
        raise InputError(
            f"The coordinate {name!r} belongs to other anomalies of the same name, as happens when "
            "both are put in one Dataset. Rename the variables before calling preprocess."
        )
    return _detached(scale, "scale")


def _find_removed(data: xr.DataArray, settings: dict[Any, Any]) -> xr.DataArray | None:
    name = settings.get("cpd_removed")
    if name not in data.coords or set(data.coords[name].dims) != set(data.dims):
        return None
    return _detached(data.coords[name].transpose(*data.dims), "removed")


def _detached(part: xr.DataArray, name: str) -> xr.DataArray:
    part = part.drop_vars([key for key in part.coords if str(key).startswith(SCALE_PREFIX)])
    attrs = {key: part.attrs[key] for key in ("long_name", "units") if key in part.attrs}
    return xr.DataArray(part.data, part.coords, part.dims, name, attrs)
