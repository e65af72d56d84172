"""A result's draws and residuals as xarray objects."""

import numpy as np
import xarray as xr

from xr_changepoint.errors import InputError, check_option
from xr_changepoint.result.layout import Member, check_result


def posterior(result: xr.Dataset) -> xr.Dataset:
    """See `Dataset.cpd.posterior`."""
    member = Member(result)
    member.require("parameter_draws", "posterior()")
    draws = member.data["parameter_draws"].transpose("parameter", "chain", "draw").values
    # Members are padded with NaN to one shape.
    present = ~np.isnan(draws)
    draws = draws[:, present.any(axis=(0, 2))][:, :, present.any(axis=(0, 1))]
    names = member.data["parameter"].values
    return xr.Dataset(
        {
            str(name): (("chain", "draw"), values)
            for name, values, kept in zip(names, draws, present.any(axis=(1, 2)), strict=True)
            if kept
        },
        coords={"chain": np.arange(draws.shape[1]), "draw": np.arange(draws.shape[2])},
        attrs={"inference_library": "xr-changepoint"},
    )


def residuals(result: xr.Dataset, kind: str = "fitted") -> xr.DataArray:
    """See `Dataset.cpd.residuals`."""
    check_option("kind", kind, ("fitted", "physical", "whitened"))
    check_result(result)
    needed = ("whitened",) if kind == "whitened" else ("observed", "fitted")
    if missing := [name for name in needed if name not in result]:
        raise InputError(
            f"These residuals need `{missing[0]}`, which this result lacks; use `.cpd.fit()`."
        )
    if kind == "whitened":
        return result["whitened"].copy()
    difference, like = result["observed"] - result["fitted"], result["observed"]
    if kind == "physical":
        difference, like = difference * result["scale"], result["mean_shift"]
    difference.attrs = {
        key: value for key, value in like.attrs.items() if key.endswith(("units", "grid_mapping"))
    }
    return difference.rename("residual").assign_attrs(long_name="residual")
