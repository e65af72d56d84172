"""A result's draws, background and residuals as xarray objects."""

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.errors import check_option
from xr_changepoint.result.attributes import units_of
from xr_changepoint.result.layout import Member, check_result, each_member, further_dims, time_dim


def posterior(result: xr.Dataset) -> xr.Dataset:
    """See `Dataset.cpd.posterior`."""
    member = Member(result)
    member.require("parameter_draws", "posterior()")
    draws = member.data["parameter_draws"].transpose("parameter", "chain", "draw")
    draws = draws.reset_coords(drop=True).drop_attrs()
    for dim in draws.dims:  # Members are padded with NaN to one shape.
        draws = draws.dropna(dim, how="all")
    coords = {dim: np.arange(draws.sizes[dim]) for dim in ("chain", "draw")}
    found = draws.assign_coords(coords).to_dataset("parameter")
    return found.assign_attrs(inference_library="xr-changepoint")


def background(result: xr.Dataset) -> xr.DataArray:
    """See `Dataset.cpd.background`."""
    return _checked(result)["background"].copy()


def residuals(result: xr.Dataset, kind: str = "fitted") -> xr.DataArray:
    """See `Dataset.cpd.residuals`."""
    check_option("kind", kind, ("fitted", "physical", "whitened"))
    result = _checked(result)
    observed, effect = result["observed"], result.get("effect_of_all_events", result["effect"])
    left = observed - result["background"] - effect
    attrs = {"long_name": "residual"} | units_of(effect)
    if kind == "whitened":
        left, attrs = _whitened(result, left), {"long_name": "whitened residual", "units": "1"}
    left.attrs = attrs | {k: v for k, v in observed.attrs.items() if k == "grid_mapping"}
    return left.rename("residual")


def _checked(result: xr.Dataset) -> xr.Dataset:
    result = check_result(result)
    for _, member in each_member(result):
        member.require("background", "This")
    return result


def _whitened(result: xr.Dataset, like: xr.DataArray) -> xr.DataArray:
    """Every fit's own, on the dimensions of `like`, which the events share."""
    dims, time = further_dims(result), time_dim(result)
    result = result.isel({dim: 0 for dim in dims if dim not in like.dims})
    parts: list[Array] = []
    for _, member in each_member(result):
        white = member.residuals(whitened=True).reshape(*member.space_shape, -1)
        parts.append(member.on_time_axis(white, result))
    order = (*further_dims(result), *member.space_dims, time)
    like = like.transpose(*order)
    return like.copy(data=np.reshape(parts, like.shape)).transpose(*result["observed"].dims, ...)
