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
from xr_changepoint.result.variables import with_ends

if TYPE_CHECKING:
    from xr_changepoint.result.layout import Member

_SUMS = {"p_onset": "p_change", "effect": "integrated_effect"}
_OF_DATES = ("p_change", "p_onset", "significant", "tau_lower", "tau_upper")
_OF_SIZES = (*with_ends("effect"), *with_ends("peak"), *with_ends("integrated_effect"))


def partly_written(name: str) -> InputError:
    """The error for a variable that contradicts the rest of the result."""
    return InputError(
        f"This result lacks values of `{name}` that the rest of it shows to exist, as when a store "
        "was only partly written. Save it again, or fit again. To mask places, call .where on the "
        "whole result."
    )


def check_values(member: Member, name: str, values: Array) -> None:
    """Raise `InputError` if the (cell, ...) `values` of a variable cannot be the whole of it."""
    rows, valid = values.reshape(len(values), -1), member.valid
    present = rows == rows  # Dates and text can be missing too.
    count, least = present.sum(axis=1), 0
    if name in _OF_DATES:
        least = np.isfinite(member.tau) * rows.shape[1]
    elif name in _OF_SIZES and member.model != "scan":
        least = valid * rows.shape[1]
    elif name in ("onset", "onset_lower", "peak_date"):
        least = member.found
    elif name in ("n_observed", "cell_area"):
        count, least = rows[:, 0] > 0 if name == "n_observed" else count, valid
    elif name in ("observed", "background", "effect") and "n_observed" in member:
        least = np.nan_to_num(member.values("n_observed"))
    elif name == "effect_patterns" and valid.any() and "effect_weights" in member:
        weights = member.data["effect_weights"].variable.isel(effect_draw=0, effect_knot=0)
        least = valid * int(weights.count()) + (not rows[present].any())
    if (count < least).any():
        raise partly_written(name)
    if name in _SUMS and _SUMS[name] in member:
        total, size = (np.nansum(one, axis=1, dtype=float) for one in (rows, np.abs(rows)))
        if (np.abs(total - member.values(_SUMS[name])) > 0.01 * size + 1e-5 * size.max()).any():
            raise partly_written(name)


def check_fit(member: Member, masked: bool) -> None:
    """Check what has no places, and every variable that is in memory; `values` checks the rest.

    `masked` says whether ``where`` may have blanked places that were fitted.
    """
    data = member.data
    if "p_any_change" in member and not masked and np.isfinite(member.number("p_any_change")):
        inside = ~member.valid & np.isfinite(member.area)
        if inside.any() and (member.values("n_observed")[inside] != 0).any():
            raise partly_written("tau")
    if not member.valid.any():
        return
    if "" in member.labels or not member.area[member.valid].any():
        raise partly_written("step_label" if "" in member.labels else "cell_area")
    if "effect_weights" in member:
        known = data["effect_weights"].variable.notnull().compute()
        drawn = known.any(["effect_pattern", "effect_knot"]) & known.any(
            ["effect_draw", "effect_knot"]
        )
        if (drawn & data["effect_knots"].variable.notnull() & ~known).any():
            raise partly_written("effect_weights")
    for name, variable in data.data_vars.variables.items():
        if name in ("p_any_change", "effect_weights", "effect_knots", "regressors", "parameters"):
            if not variable.count():
                raise partly_written(str(name))
        elif variable.chunks is None and set(member.space_dims) <= set(variable.dims):
            member.values(str(name))
