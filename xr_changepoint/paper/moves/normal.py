"""The standard normal, for compiled code."""

import math
from typing import Any

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address, register_jitable

from xr_changepoint.core.compiled import kernel

# Linked by name: code that holds a function's address cannot be cached.
add_symbol("scipy_ndtri", get_cython_function_address("scipy.special.cython_special", "ndtri"))
_ndtri: Any = types.ExternalFunction("scipy_ndtri", types.double(types.double, types.intc))


@register_jitable
def any_scale(rng: np.random.Generator, smallest: float, largest: float) -> float:
    """A normal step whose scale is log-uniform: symmetric, and in need of no tuning."""
    return smallest * (largest / smallest) ** rng.random() * rng.standard_normal()


@kernel
def quantile(p: float) -> float:
    """Inverse distribution function, kept finite."""
    return _ndtri(min(max(p, 1e-305), 1 - 1e-16), 0)


@kernel
def tail(x: float) -> float:
    """Probability of the tail beyond `x`, on whichever side of zero it lies."""
    return 0.5 * math.erfc(abs(x) / math.sqrt(2.0))


@kernel
def between(low: float, high: float, low_tail: float, high_tail: float) -> float:
    """`mass` from the `tail` of each end, for intervals that share their ends."""
    if low > 0:
        return low_tail - high_tail
    return high_tail - low_tail if high < 0 else 1 - low_tail - high_tail


@kernel
def mass(low: float, high: float) -> float:
    """Probability of an interval, accurate in both tails."""
    return between(low, high, tail(low), tail(high))


@kernel
def within(low: float, high: float, share: float) -> tuple[float, float]:
    """The point with `share` of an interval's probability below it, and that probability."""
    inside = mass(low, high)
    if low > 0:
        return min(max(-quantile(tail(high) + (1 - share) * inside), low), high), inside
    return min(max(quantile(tail(low) + share * inside), low), high), inside
