"""Telling a whole result from one whose store was only partly written.

Zarr reads a chunk that was never written as its fill value, NaN or zero, without a word. But a
result's variables agree on which places were fitted, on how many values each had, and in their
sums, so such a chunk contradicts the others.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.result.variables import PLACE, VARIABLES, with_ends

if TYPE_CHECKING:
    from xr_changepoint.result.member import Member

_SUMS = {"p_onset": "p_change", "effect": "integrated_effect"}
_OF_DATES = ("p_change", "p_onset", "significant", "tau_lower", "tau_upper")
_OF_SIZES = {*with_ends("effect"), *with_ends("peak"), *with_ends("integrated_effect")}
_OF_SIZES |= {"effect_of_all_events"}
_NEVER_BLANK = {"p_any_change", "effect_weights", "effect_knots", "regressors", "parameters"}


def partly_written(name: str) -> InputError:
    """The error for a variable that contradicts the rest of the result."""
    return InputError(
        f"This result lacks values of `{name}` that the rest of it shows to exist, as when a store "
        "was only partly written. Save it again, or fit again. To mask places, call .where on the "
        "whole result."
    )


def check_values(member: Member, name: str, values: Array) -> None:
    """Raise `InputError` if the (cell, ...) `values` of a variable cannot be the whole of it."""
    rows = values.reshape(len(values), -1)
    count = np.sum(rows == rows, axis=1)  # Dates and text can be missing too.
    fault = count < _fewest(member, name, rows.shape[1])
    if name in _OF_DATES:
        fault = count != np.isfinite(member.tau) * rows.shape[1]
    if name in _SUMS and _SUMS[name] in member:
        total, size = (np.nansum(one, axis=1, dtype=float) for one in (rows, np.abs(rows)))
        fault |= np.abs(total - member.values(_SUMS[name])) > 0.01 * size + 1e-5 * size.max()
    if name in ("observed", "peak") or (name == "background" and member.text("seasonal")):
        fault |= member.dated & ~rows.any(axis=1)
    if fault.any():
        raise partly_written(name)


def _fewest(member: Member, name: str, length: int) -> Array | int:
    """How many values each place must have, of `length`."""
    if name in _OF_SIZES and member.model != "scan":
        return member.valid * length
    if name in ("observed", "background", "effect", "whitened") and "n_observed" in member:
        return np.nan_to_num(member.values("n_observed"))
    if name in ("n_observed", "cell_area", "covariate_effect"):
        return member.valid
    if name in ("onset", "onset_lower") or (name, member.model) == ("peak_date", "default"):
        return member.dated
    if name in ("mean_shift", "slope", "shift_draws", "slope_draws"):
        return member.estimate("p_change")[0] > 0.9
    if name == "effect_patterns" and "effect_weights" in member:
        weights = member.data["effect_weights"].variable
        return member.valid * int(weights.isel(effect_draw=0, effect_knot=0).count())
    return 0


def check_fit(member: Member) -> None:
    """Check what has no places, and every map that is in memory; `values` checks the rest."""
    blank = ~member.valid & np.isfinite(member.values("cell_area"))
    counted = "n_observed" in member and np.isfinite(member.chance)
    if counted and blank.any() and (member.values("n_observed")[blank] != 0).any():
        raise partly_written("tau")
    if not member.n_places:
        return
    if "" in member.labels:
        raise partly_written("step_label")
    for name, variable in member.data.data_vars.variables.items():
        if name in _NEVER_BLANK and not variable.count():
            raise partly_written(name)
        if name in VARIABLES and PLACE in VARIABLES[name].dims and variable.chunks is None:
            member.values(name)
    if "effect_weights" in member:
        weights = member.data["effect_weights"].variable.compute()
        known, knots = weights.notnull(), member.data["effect_knots"].variable.notnull()
        # Only whole draws, patterns and knots are padding.
        draws, patterns = (known.any([f"effect_{d}", "effect_knot"]) for d in ("pattern", "draw"))
        zeros = member.dated.any() and not weights.fillna(0).any()
        if zeros or (draws & patterns & knots & ~known).any():
            raise partly_written("effect_weights")
