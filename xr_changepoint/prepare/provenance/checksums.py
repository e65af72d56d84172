"""Two checksums that show what has been done to anomalies since they were made.

xarray keeps a coordinate and the first array's attributes through operations that make them
untrue: it averages the scale in ``coarsen``, and keeps one transform for all in ``concat``.
The checksums are coordinates too, so selections and reorderings leave them true.

The *seal* is a number at each place, made of the settings and a perfect square. A join with
other settings shows in the first part, and an average over places spoils the second.

The *digits* are one byte for each value: the value in small units, modulo a prime. The units
depend on the scale, so the digits tell whether the values still belong to it.
"""

import zlib

import numpy as np
import xarray as xr

from xr_changepoint._types import Array

_SQUARES = 2**16
_MODULUS = 127
#: The digits of a gap.
_GAP = 0
#: Each of two digits is rounded by up to a half, and the values may have been rounded too.
_TOLERANCE = 1.5
_STEPS_COMPARED = 24
_FEWEST_COMPARED = 4
#: The share of a series' values that must agree for it to count as unchanged. By chance 2% do.
INTACT = 0.8


def settings_code(log: bool, *others: object) -> int:
    """A number below 2**15 that always differs with `log`, and almost always with the others."""
    return zlib.crc32(repr(others).encode()) % 2**14 * 2 + log


def make_seal(scale: xr.Variable, code: int) -> xr.Variable:
    """The seal for each place of `scale`; never lazy, so that it can be read at once."""
    roots = np.random.default_rng(0).integers(256, size=scale.shape, dtype=np.int32)
    return xr.Variable(scale.dims, np.asarray(code * _SQUARES + roots**2, np.int32))


def read_seal(seal: Array) -> tuple[set[int], bool]:
    """The codes of the settings at these places, and whether places have been averaged."""
    codes, squares = np.divmod(seal[np.isfinite(seal)], _SQUARES)
    roots = np.sqrt(squares)
    averaged = bool((np.abs(roots - roots.round()) > 1e-3).any())
    return set(np.unique(codes).astype(int).tolist()), averaged


def make_digits(anomalies: xr.Variable, scale: xr.Variable) -> xr.Variable:
    """The digits of each value; lazy if the values are."""
    return xr.apply_ufunc(
        _digits, anomalies, scale, dask="parallelized", output_dtypes=[np.int8], keep_attrs=False
    )


def _gain(scale: Array) -> Array:
    """Digits in one standard deviation: unrelated for two scales, yet unmoved by rounding."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return 24 + 8 * np.sin(1000 * np.log(scale, dtype=float))


def _digits(anomalies: Array, scale: Array) -> Array:
    digits = anomalies * _gain(scale)
    np.rint(digits, out=digits)
    digits %= _MODULUS
    digits[digits == _GAP] = _MODULUS
    digits[np.isnan(digits)] = _GAP
    return digits.astype(np.int8)


def some_steps(variable: xr.Variable, dim: str) -> xr.Variable:
    """The steps that are compared, spread over the record, as the last axis and in one chunk."""
    if dim not in variable.dims:
        return variable
    steps = np.linspace(0, variable.sizes[dim] - 1, _STEPS_COMPARED).round().astype(int)
    chosen = variable.isel({dim: np.unique(steps)}).transpose(..., dim)
    return chosen if chosen.chunks is None else chosen.chunk({dim: -1})


def agreement(values: Array, digits: Array, scale: Array, *, offset: bool) -> Array:
    """The share of each series' values that are what `digits` say; NaN if too few can tell.

    Time is the last axis, which `scale` lacks. With `offset`, each value is compared with the
    one before, so that a constant or a step added to the series makes no difference.
    """
    # Zeros stand for masked values, and digits with a fraction have been averaged in time.
    known = (digits != _GAP) & (values != 0) & (digits % 1 == 0).all(axis=-1, keepdims=True)
    with np.errstate(invalid="ignore"):
        excess = np.where(known, values * _gain(scale)[..., None] - digits, np.nan)
        if offset:
            excess = np.diff(excess)
        else:
            # Any small numbers would agree with anomalies that are almost zero.
            excess = np.where((digits > 2) & (digits < _MODULUS - 2), excess, np.nan)
        agree = (excess + _TOLERANCE) % _MODULUS < 2 * _TOLERANCE
    count = np.isfinite(excess).sum(axis=-1)
    return agree.sum(axis=-1) / np.where(count >= _FEWEST_COMPARED, count, np.nan)
