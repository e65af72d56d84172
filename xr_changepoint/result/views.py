"""A result's draws, background and residuals as xarray objects."""

import numpy as np
import xarray as xr

from xr_changepoint.errors import check_option
from xr_changepoint.result.layout import Member, check_result, each_member, for_each_member
from xr_changepoint.result.units import units_of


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
        shared = result.isel({dim: 0 for dim in result["tau"].dims if dim not in left.dims})
        white = for_each_member(shared, _whitened)["residual"].transpose(*left.dims)
        left, attrs = left.copy(data=white), {"long_name": "whitened residual", "units": "1"}
    left.attrs = attrs | {k: v for k, v in observed.attrs.items() if k == "grid_mapping"}
    return left.rename("residual")


def _checked(result: xr.Dataset) -> xr.Dataset:
    result = check_result(result)
    for _, member in each_member(result):
        member.require("background", "This")
    return result


def _whitened(member: Member) -> xr.Dataset:
    values = member.residuals(whitened=True).reshape(*member.space_shape, -1)
    return xr.Dataset({"residual": ((*member.space_dims, member.time_dim), values)})
