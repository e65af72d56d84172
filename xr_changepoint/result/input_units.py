"""The data and their background, rebuilt from a result in the input's units."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.result.facts import distinct_facts, read_facts
from xr_changepoint.result.layout import Member, check_result
from xr_changepoint.result.level import level_of_format_2


class Parts(NamedTuple):
    """Each (cell, step). The data are the background, the others, the effect and noise."""

    #: NaN in gaps.
    data: Array
    #: Level, season, trend and drivers. After a log it is their mean and not their median.
    background: Array
    #: The effect of the other listed events.
    others: Array


def in_input_units(member: Member) -> Parts:
    """One fit's data and what is expected without its event, in the units of ``effect``.

    A result without ``removed`` gives anomalies, and before format 3 the other events are part of
    the background. What a result does not tell is NaN.
    """
    scale = member.values("scale")[:, None] if "scale" in member else 1.0

    def unscaled(name: str) -> Array:
        absent = np.full((len(member.valid), member.n_steps), np.nan)
        return member.values(name).astype(float) * scale if name in member else absent

    data, others = unscaled("observed"), np.zeros((len(member.valid), member.n_steps))
    if "fitted_background" not in member or np.isnan(member.values("fitted_background")).all():
        expected = unscaled("fitted") - unscaled("signal")
        if "effect" not in member or member.units("effect") == member.units("mean_shift"):
            return Parts(data, expected, others)
        level = level_of_format_2(member)
        return Parts(level * np.exp(data - expected), level, others)
    expected = unscaled("fitted_background")
    if "effect_of_all_events" in member:
        others += np.nan_to_num(member.values("effect_of_all_events") - member.values("effect"))
    if "removed" in member and np.isfinite(removed := member.values("removed")).any():
        data += removed
        expected += removed
        if member.text("transform") == "log":
            data, expected = np.exp(data), np.exp(expected)
    return Parts(data, expected, others)


def regressors_of(member: Member) -> Array:
    """(step, R) as in `Panel.regressors`; only a level if the result has none."""
    if "regressors" not in member:
        return np.ones((member.n_steps, 1))
    columns = member.data["regressors"].transpose(member.time_dim, ...).values
    # A join pads the fits that have fewer.
    kept = np.isfinite(columns).all(axis=0)
    return columns[:, kept] if kept.any() else np.ones((member.n_steps, 1))


def listed_steps(member: Member) -> list[int]:
    """The step of every event that was fitted with this one, itself included."""
    steps = member.text("event_steps") or member.text("event_step")
    return [int(float(step)) for step in steps.split(",") if step]


def background(result: xr.Dataset) -> xr.DataArray:
    """See `Dataset.cpd.background`."""
    check_result(result)
    if "removed" not in result or "fitted_background" not in result:
        raise InputError(
            "The background needs `removed` and `fitted_background`. A scan, a result saved before "
            "format 3 and a fit of anomalies that have lost what preprocessing took out lack them: "
            "preprocess the original data and call `.cpd.fit()`."
        )
    transforms = {read_facts(text)["attrs"].get("transform") for text in distinct_facts(result)}
    if len(transforms) > 1:
        raise InputError(
            "Only some of these joined results were fitted after a log. Select one with .sel first."
        )
    fit = result["fitted_background"]
    total = fit.astype(float) * result["scale"] + result["removed"]
    if (transforms.pop() if transforms else result.attrs.get("transform")) == "log":
        total = xr.apply_ufunc(np.exp, total, dask="allowed")
    like = result["effect"].attrs
    total.attrs = {key: like[key] for key in like if key.endswith(("units", "grid_mapping"))}
    total.attrs["long_name"] = "level, season, trend and drivers"
    return total.transpose(*fit.dims, ...).rename("background")
