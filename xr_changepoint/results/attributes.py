"""The long names and units of a result's variables, and its global attributes."""

from collections.abc import Mapping
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint.errors import InputError
from xr_changepoint.labels import Field
from xr_changepoint.preprocess import Record
from xr_changepoint.preprocess.conventions import CONVENTIONS
from xr_changepoint.preprocess.quantities import quantity_units
from xr_changepoint.results.layout import FORMAT_VERSION
from xr_changepoint.results.onsets import DATES

_FROM_START = "in steps from the start of the record"

# Each variable's long name, and a key of `_units`.
_VARIABLES = {
    "onset": ("time of the first affected step", "own"),
    "tau": ("number of steps before the first affected one", "1"),
    "p_change": ("probability of a change", "1"),
    "p_any_change": ("probability of a change anywhere", "1"),
    "p_onset": ("probability that this step is the first affected one", "1"),
    "mean_shift": ("size of the change, given that there is one", "size"),
    "shift": ("size of the change", "size"),
    "slope": ("trend of the change, given that there is one", "trend"),
    "arrival": (f"arrival, {_FROM_START}", "1"),
    "peak_time": (f"time of the peak, {_FROM_START}", "1"),
    "recovery": (f"time of recovery, {_FROM_START}", "1"),
    "recovery_beyond_record": ("1 where recovery is extrapolated beyond the record", "1"),
    "p_recovered": ("probability of recovery within the record, given a change", "1"),
    "effect": ("the data minus what they would have been without the event", "effect"),
    "peak": ("the effect at its largest in size", "effect"),
    "e_folding": ("steps from the peak until 1/e of it is left", "1"),
    "integrated_effect": ("the effect summed over the steps of the record", "integral"),
    "significant": ("1 where the sign of the effect is known", "1"),
    "peak_date": ("time of the peak", "own"),
    "recovery_date": ("time of recovery", "own"),
    "effect_patterns": ("patterns of the joint draws of the effect", "1"),
    "effect_weights": ("weight of each pattern in each joint draw of the effect", "effect"),
    "effect_knots": ("steps at which the weights are given", "1"),
    "lag_weight": ("share of a covariate's effect that comes at this lag", "1"),
    "log_bayes_factor": ("log of the odds that the data give a change over none", "1"),
    "placebo_rank": ("rank of the evidence among that of the record's other dates", "1"),
    "placebo_dates": ("number of other dates that the evidence is ranked among", "1"),
    "effect_model": ("what the effect comes from", "1"),
    "dates_model": ("what the onsets, the signal and the shifts come from", "1"),
    "front_speed_lat": ("speed of the front in latitude", "speed"),
    "front_speed_lon": ("speed of the front in longitude", "speed"),
    "origin_lat": ("latitude of the origin", "degree"),
    "origin_lon": ("longitude of the origin", "degree"),
    "observed": ("anomalies that were fitted", "fitted"),
    "fitted": ("posterior mean of the mean function", "fitted"),
    "signal": ("posterior mean of the change alone", "fitted"),
    "whitened": ("residuals whitened by the fitted noise", "1"),
    "scale": ("physical size of one unit of the fitted anomalies", "size"),
    "covariate_effect": ("change for one unit of the covariate", "own"),
    "covariate_effect_units": ("units of each covariate's effect", "1"),
    "parameters": ("posterior summary of each scalar parameter", "1"),
    "parameter": ("scalar parameters", "1"),
    "n_joint_draws": ("number of joint draws kept", "1"),
    "cell_area": ("share of the domain's area", "1"),
    "cell_lat": ("latitude of the place", "degree"),
    "cell_lon": ("longitude of the place", "degree"),
    "step_number": ("number of steps before this one", "1"),
    "step_label": ("the period that the step covers", "1"),
    "converged": ("1 if the chains converged", "1"),
    "convergence_problems": ("reasons why the chains have not converged, one a line", "1"),
    "dic": ("deviance information criterion", "1"),
    "effective_parameters": ("effective number of parameters", "1"),
    "response": ("shape of the change", "1"),
    "response_reason": ("why this response was taken", "1"),
    "response_margin": ("lead of the pulse over the step", "1"),
    "variance": ("model of the change in variance", "1"),
    "noise": ("model of the noise", "1"),
    "delta_bic": ("fall in BIC from allowing the best change", "1"),
}
_SUFFIXES = {
    "_lower": "{}: lower bound of the 95% interval",
    "_upper": "{}: upper bound of the 95% interval",
    "_draws": "joint draws of the {}",
}

# xarray can reopen a variable with these units as a time span; UDUNITS reads the singular alike.
_TIME_SPANS = ("days", "hours", "minutes", "seconds", "milliseconds", "microseconds")


def size_units(field: Field, record: Record | None, undo_log: bool = False) -> str:
    """The units of a change with the standardisation undone, in words.

    With `undo_log` they are the input's, if the anomalies hold the way back from a log.
    """
    if (
        record is not None
        and record.transform == "log"
        and (record.removed is None or not undo_log)
    ):
        return "log ratio"
    given = quantity_units(field.data) or field.data.attrs.get("units")
    units = str((given if record is None else record.units) or "1")
    return units[:-1] if units in _TIME_SPANS else units


def per(units: str, divisor: str) -> str:
    """Units in words, such as ``"K per month"``."""
    return f"per {divisor}" if units == "1" else f"{units} per {divisor}"


def _rate(units: str, step: str) -> str:
    """Units for each step. UDUNITS knows no "step" or "season", which count as pure numbers."""
    if step in ("step", "season"):
        return units
    return f"{step}-1" if units == "1" else f"{units} {step}-1"


def _ratio(words: str) -> dict[str, str]:
    """Attributes for units in words, such as ``"K per m s-1"``; "1" if they list several."""
    size, _, divisor = f" {words}".rpartition(" per ")
    size = "1" if size.strip() in ("", "log ratio") else size.strip()
    if "; " in words:
        units = "1"
    elif divisor == "unit":
        units = size
    else:
        # UDUNITS reads "per" as a division by the next word alone.
        units = f"{size} per {divisor if divisor.isalpha() else f'({divisor})'}"
    return {"units": units} | ({} if units == words else {"display_units": words})


def _units(field: Field, record: Record | None) -> dict[str, dict[str, str]]:
    """Attributes for each kind of unit; ``display_units`` is how a label should put it."""
    words, step = size_units(field, record), field.time.unit
    size = "1" if words == "log ratio" else words
    period = "month" if field.time.steps_per_month else "step"
    effect = size_units(field, record, undo_log=True)
    plain = "1" if effect == "log ratio" else effect
    summed = f"{step}s" if effect == "1" else f"{effect} {step}s"
    pairs = {
        "effect": (plain, effect),
        "integral": (
            plain if step in ("step", "season") else f"{plain} {step}".removeprefix("1 "),
            summed,
        ),
        "1": ("1", "1"),
        "degree": ("degree", "degree"),
        "size": (size, words),
        "trend": (_rate(size, step), per(words, step)),
        "fitted": (size, words) if record is None else ("1", "standard deviations"),
        "speed": (_rate("degree", period), f"degrees per {period}"),
    }
    return {"own": {}} | {
        kind: {"units": units} | ({} if shown == units else {"display_units": shown})
        for kind, (units, shown) in pairs.items()
    }


def describe_variables(result: xr.Dataset, field: Field, record: Record | None) -> None:
    """Give each variable its ``long_name`` and ``units``, in place."""
    units = _units(field, record)
    for name in map(str, result.data_vars):
        variable = result.variables[name]
        suffix = next((end for end in _SUFFIXES if name.endswith(end)), "")
        stem = name.removesuffix(suffix)
        long_name, kind = _VARIABLES.get(stem, (stem.replace("_", " "), "1"))
        kind = "own" if DATES in variable.attrs else kind
        if stem not in _VARIABLES and "long_name" in variable.attrs:
            continue
        own = variable.attrs if kind == "own" else {}
        described = {"long_name": _SUFFIXES.get(suffix, "{}").format(long_name)}
        variable.attrs = own | described | units[kind]
        if stem == "covariate_effect" and "display_units" not in own:
            variable.attrs |= _ratio(own["units"])


def flat_attributes(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Attributes that netCDF and Zarr both return unchanged; None and NaN are left out."""
    flat: dict[str, Any] = {}
    for name, given in attrs.items():
        value = given.item() if isinstance(given, np.number | np.bool_) else given
        if isinstance(value, float) and np.isnan(value):
            continue  # JSON has no NaN, and some Zarr releases return it as text.
        if isinstance(value, int) and abs(value) < 2**63:
            flat[name] = int(value)
        elif isinstance(value, float | str):
            flat[name] = value
        elif isinstance(value, list | tuple | np.ndarray):
            flat[name] = ", ".join(map(str, value))
        elif value is not None:
            flat[name] = str(value)
    return flat


def global_attributes(field: Field, record: Record | None, given: Mapping[str, Any]) -> dict:
    """What a result says of its data and its making, under the `given` attributes."""
    data = field.data
    name = (data.attrs.get("long_name") if record is None else record.long_name) or data.name
    made = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} xr-changepoint {version('xr-changepoint')}"
    attrs = {
        "Conventions": CONVENTIONS,
        "title": f"Changepoints in {name or 'the data'}",
        "source_name": name,
        "history": "\n".join(filter(None, [str(data.attrs.get("history", "")), made])),
        "step_unit": field.time.unit,
    }
    if record is not None:
        attrs |= _baseline_attributes(field, record)
    fixed = {"n_steps": field.time.n_steps, "format_version": FORMAT_VERSION}
    return flat_attributes({**attrs, **given, **fixed})


def _baseline_attributes(field: Field, record: Record) -> dict[str, Any]:
    try:
        first_after: int | None = field.time.step_of(record.baseline_end)
    except InputError:
        first_after = None  # The anomalies were cut in time after preprocessing.
    return {
        "event_step": first_after,
        "transform": record.transform or "none",
        "event": record.event,
        "event_name": record.event_name,
        "baseline_end": record.baseline_end,
        "baseline_estimated": record.event is None,
    }
