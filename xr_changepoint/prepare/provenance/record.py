"""What preprocessing did, kept on the array itself.

The scale, what was removed and two checksums are coordinates, so that selections cut them along
with the values. The settings are flat attributes, on the array and again on the scale for when an
operation drops the first.
"""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint._warn import warn_caller
from xr_changepoint.errors import InputError
from xr_changepoint.labels.field import SCALE_PREFIX
from xr_changepoint.prepare.dating import RecordedEvent
from xr_changepoint.prepare.provenance.checksums import make_digits, make_seal, settings_code
from xr_changepoint.prepare.provenance.parts import (
    SCALED,
    TRACE,
    VERSION,
    Parts,
    Settings,
    attached_names,
)
from xr_changepoint.prepare.provenance.recognise import find_settings, name_ending
from xr_changepoint.prepare.provenance.verify import has_scale, verified_scale
from xr_changepoint.prepare.quantities import dequantify

FORMAT_VERSION = 2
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
    standardised : bool
        False if the anomalies have been multiplied by their scale, which is then 1.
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
    standardised: bool = True

    @property
    def options(self) -> dict[str, Any]:
        """Keywords that repeat this preprocessing, on the original array or on the anomalies."""
        return {"transform": self.transform, "seasonal": self.seasonal, "detrend": self.detrend}


def attach_record(anomalies: xr.DataArray, record: Record, token: str, dim: str) -> xr.DataArray:
    """`anomalies` along `dim`, carrying `record`; `token` ties it to the values it belongs to."""
    ending = name_ending(anomalies)
    settings = {
        VERSION: FORMAT_VERSION,
        "cpd_token": token,
        "cpd_scale": SCALE_PREFIX + ending,
        "cpd_removed": None if record.removed is None else f"{SCALE_PREFIX}_removed{ending}",
        "cpd_seal": f"{SCALE_PREFIX}_seal{ending}",
        "cpd_digits": f"{SCALE_PREFIX}_digits{ending}",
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
    scale = record.scale.variable.to_base_variable()
    parts: dict[str, tuple[xr.Variable, Settings]] = {
        "scale": (scale, _description("scale", settings) | settings),
        "seal": (make_seal(scale, _code(settings)), {"long_name": "checksum of the settings"}),
        "digits": (make_digits(anomalies.variable, scale), {"long_name": "checksum of the values"}),
    }
    if record.removed is not None:
        removed = record.removed.variable.transpose(*anomalies.dims)
        parts["removed"] = removed, _description("removed", settings)
    coords = {
        settings[f"cpd_{name}"]: xr.Variable(part.dims, part.data, {"units": "1"} | attrs)
        for name, (part, attrs) in parts.items()
    }
    anomalies = anomalies.assign_coords(coords).assign_attrs(settings)
    anomalies.coords.variables[dim].encoding[TRACE] = True
    return anomalies


def read_record(data: xr.DataArray) -> Record | None:
    """The record of an array made by `preprocess`, or None for any other.

    It describes the array as it is now. Where an operation has lost the way back to physical
    units it warns, and the scale is 1; where one has mixed two records it raises `InputError`.

    Examples
    --------
    >>> from xr_changepoint.prepare import preprocess
    >>> series = xr.DataArray(np.tile([1.0, 3.0], 10), {"year": np.arange(1980, 2000)})
    >>> record = read_record(preprocess(series, "pinatubo"))
    >>> record.event_name, record.baseline_end, record.seasonal
    ('pinatubo', '1991', None)
    """
    data = dequantify(data)
    settings = find_settings(data)
    if settings is None:
        return None
    if settings[VERSION] > FORMAT_VERSION:
        raise InputError(
            f"These anomalies have format version {settings[VERSION]}, and this release reads up "
            f"to {FORMAT_VERSION}. Upgrade xr-changepoint, or preprocess the original data again."
        )
    settings = {k: v.item() if isinstance(v, np.generic) else v for k, v in settings.items()}
    if settings.get("cpd_baseline") == "given":
        # A join drops the event if one part had its name and another its date.
        settings.setdefault("cpd_event", settings.get("cpd_baseline_end"))
    parts, scaled = Parts.of(data, settings), SCALED in data.attrs
    removed = None
    if _is_own_scale(parts, settings) and has_scale(parts, _code(settings)):
        found, standardised = verified_scale(parts, scaled)
        scale = _labelled(found, data, "scale", settings)
        if parts.removed is not None and parts.time_dim in parts.removed.dims:
            spread = parts.removed.set_dims(dict(data.sizes)).transpose(*data.dims)
            removed = _labelled(spread, data, "removed", settings)
    else:
        settings = _without_scale(settings, data, scaled)
        scale, standardised = xr.DataArray(1.0), not scaled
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
        standardised=standardised,
    )


def is_preprocessed(data: xr.DataArray) -> bool:
    """Whether `data` came from `preprocess`."""
    return find_settings(dequantify(data)) is not None


def _events(settings: Settings) -> tuple[RecordedEvent, ...]:
    if "cpd_events" in settings:
        return tuple(RecordedEvent(**one) for one in json.loads(settings["cpd_events"]))
    if "cpd_event" in settings:
        return (RecordedEvent(settings["cpd_event"], settings.get("cpd_event_name")),)
    return ()


def _code(settings: Settings) -> int:
    """A number for the settings that all parts of a joined array must share."""
    # By its step, since one event can be given as a name or as a date.
    event = settings.get("cpd_baseline_end") if settings.get("cpd_baseline") == "given" else None
    shared = settings.get("cpd_units"), event, settings.get("cpd_events")
    return settings_code(settings.get("cpd_transform") == "log", *map(str, shared))


def _is_own_scale(parts: Parts, settings: Settings) -> bool:
    if parts.scale is None:
        return False
    if "cpd_token" not in settings:
        # Two arrays met and the attributes that differed were dropped; only digits can vouch.
        return parts.digits is not None
    if parts.scale.attrs.get("cpd_token", settings["cpd_token"]) != settings["cpd_token"]:
        raise InputError(
            f"The coordinate {settings['cpd_scale']!r} belongs to other anomalies of the same "
            "name, as happens when both are put in one Dataset. Rename the variables before "
            "calling preprocess."
        )
    return True


def _without_scale(settings: Settings, data: xr.DataArray, scaled: bool) -> Settings:
    lost = "These anomalies have lost their scale, as happens when they are averaged, regridded or"
    remedy = "average, regrid or join the original data and call preprocess last."
    if scaled:
        warn_caller(
            f"{lost} combined. They had met the scale before that, and are taken to have been "
            f"multiplied by it and so to be in physical units. To be safe, {remedy}"
        )
        return settings
    warn_caller(
        f"{lost} combined, so sizes will be in standard deviations. For physical units, {remedy}"
    )
    name = data.attrs.get("long_name", "standardised anomaly")
    return settings | {"cpd_transform": "none", "cpd_units": "1", "cpd_long_name": name}


def _description(part: str, settings: Settings) -> dict[str, Any]:
    log = settings.get("cpd_transform") == "log"
    units = "1" if log else settings.get("cpd_units", "1")
    if part == "removed":
        return {
            "long_name": "level, cycle and trend removed" + " from the log" * log,
            "units": units,
        }
    return {
        "long_name": "size of an anomaly of 1" + ", as a log ratio" * log,
        "units": units,
        SCALED: 1,
    }


def _labelled(part: xr.Variable, data: xr.DataArray, name: str, settings: Settings) -> xr.DataArray:
    coords = data.coords.to_dataset().drop_vars(attached_names(data))
    coords = coords.drop_dims([dim for dim in coords.dims if dim not in part.dims])
    return xr.DataArray(part.data, coords.coords, part.dims, name, _description(name, settings))
