"""Whether the scale that anomalies carry still takes their values to physical units."""

from functools import partial

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.errors import InputError
from xr_changepoint.prepare.provenance.checksums import INTACT, agreement, read_seal, some_steps
from xr_changepoint.prepare.provenance.parts import Parts

#: The share of a series that shows it to be in the same units, though a signal was added to it.
_PARTLY = 0.25

_JOIN_FIRST = "Join the original data and call preprocess last, or fit each part on its own."
_COMBINED = (
    "These anomalies were combined with their scale and changed in some other way too, so their "
    "units are unknown. Pass the anomalies without the scale: results come in physical units."
)
_ONE_SCALE_FOR_ALL = (
    "These anomalies were joined along {!r}, but carry only one part's scale. Join anomalies of "
    "one name with xr.concat(..., coords='different', compat='equals'). Or else: " + _JOIN_FIRST
)
_CHANGED = (
    "These anomalies were changed after preprocess, as by arithmetic, smoothing, or a concat that "
    "kept only the first part's scale. Sizes are right only if the values are still in standard "
    "deviations of the same baseline. To be safe, change the original data and call preprocess "
    "last."
)


def has_scale(parts: Parts, code: int) -> bool:
    """Whether there is a scale for each series; `code` stands for the settings that they claim."""
    if parts.scale is None:
        return False
    if parts.seal is not None:
        codes, averaged = read_seal(parts.seal.values)
        if averaged:
            return False
        if codes - {code}:
            logs = {found % 2 for found in codes | {code}}
            differ = "transforms" if len(logs) > 1 else "units or events"
            raise InputError(
                f"These values come from a join of anomalies with different {differ}, and xarray "
                f"kept the settings of the first part alone. {_JOIN_FIRST}"
            )
    # Without digits, nothing shows whether one scale suits every member of a new dimension.
    return parts.digits is not None or len(_unscaled_dims(parts)) < 1 + (parts.time_dim is None)


def verified_scale(parts: Parts, scaled: bool) -> tuple[xr.Variable, bool]:
    """The scale of the values as they now are, and whether they are still standardised.

    It is 1 for values that were multiplied by the scale, as `scaled` says they may have been.
    Lazy values are checked when the scale is computed.
    """
    assert parts.scale is not None
    scale, dim = _constant_in_time(parts.scale, parts.time_dim), parts.time_dim
    if parts.digits is None or dim is None:
        if scaled:
            raise InputError(_COMBINED)
        return scale, True
    found = xr.apply_ufunc(
        partial(_scale_of_block, scaled=scaled, joined=_unscaled_dims(parts)),
        some_steps(parts.values, dim),
        some_steps(parts.digits, dim),
        scale,
        input_core_dims=[[dim], [dim], []],
        dask="parallelized",
        output_dtypes=[float],
        keep_attrs=False,
    )
    if found.chunks is not None:
        return found, not scaled
    return found, found.broadcast_equals(scale)


def _unscaled_dims(parts: Parts) -> list[str]:
    known = (parts.time_dim, *(() if parts.scale is None else parts.scale.dims))
    return [str(dim) for dim, size in parts.values.sizes.items() if size > 1 and dim not in known]


def _constant_in_time(scale: xr.Variable, dim: str | None) -> xr.Variable:
    """A join in time can repeat the scale at every step."""
    if dim not in scale.dims:
        return scale
    scale = scale.compute()
    steps = scale.get_axis_num(dim)
    low, high = (pick.reduce(scale.values, axis=steps) for pick in (np.fmin, np.fmax))
    if (low < high).any():
        raise InputError(
            "These anomalies were joined in time from parts that were preprocessed separately, "
            "each with its own baseline and scale. Join the original data and call preprocess last."
        )
    return xr.Variable([other for other in scale.dims if other != dim], low)


def _scale_of_block(
    values: Array, digits: Array, scale: Array, *, scaled: bool, joined: list[str]
) -> Array:
    as_made = agreement(values, digits, scale, offset=True)
    changed = as_made < INTACT
    multiplied = np.zeros(as_made.shape, bool)
    if scaled or (as_made < 1).any():
        as_product = agreement(values / scale[..., None], digits, scale, offset=True)
        multiplied = (as_product >= INTACT) & (as_product > as_made)
        # A series with many gaps or a scale near 1 cannot tell, and goes with the others.
        undecided = np.isnan(as_made) | ((as_product == as_made) & ~changed)
        multiplied |= undecided & (multiplied.sum() > (as_made > as_product).sum())
        changed &= ~multiplied
    foreign = (as_made < _PARTLY) & ~multiplied
    if scaled and foreign.any():
        raise InputError(_COMBINED)
    if joined and foreign.any():
        raise InputError(_ONE_SCALE_FOR_ALL.format(joined[0]))
    if changed.any():
        warn_caller(_CHANGED)
    return np.where(multiplied & np.isfinite(scale), 1.0, scale)
