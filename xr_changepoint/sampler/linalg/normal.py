"""The standard normal, for compiled code."""

import math

import numpy as np
from numba.extending import register_jitable

from xr_changepoint.model.compiled import kernel


@register_jitable
def any_scale(rng: np.random.Generator, smallest: float, largest: float) -> float:
    """A normal step whose scale is log-uniform: symmetric, and in need of no tuning."""
    return smallest * (largest / smallest) ** rng.random() * rng.standard_normal()


@kernel
def quantile(p: float) -> float:
    """Inverse distribution function to nine digits, with Acklam's rational coefficients."""
    tail = min(p, 1 - p)
    if tail >= 0.02425:
        q = p - 0.5
        r = q * q
        top = (-3.969683028665376e01 * r + 2.209460984245205e02) * r - 2.759285104469687e02
        top = ((top * r + 1.383577518672690e02) * r - 3.066479806614716e01) * r + 2.506628277459239
        bottom = (-5.447609879822406e01 * r + 1.615858368580409e02) * r - 1.556989798598866e02
        return q * top / (((bottom * r + 6.680131188771972e01) * r - 1.328068155288572e01) * r + 1)
    q = math.sqrt(-2 * math.log(max(tail, 1e-305)))
    top = (-7.784894002430293e-03 * q - 3.223964580411365e-01) * q - 2.400758277161838
    top = ((top * q - 2.549732539343734) * q + 4.374664141464968) * q + 2.938163982698783
    bottom = (7.784695709041462e-03 * q + 3.224671290700398e-01) * q + 2.445134137142996
    x = top / ((bottom * q + 3.754408661907416) * q + 1)
    return x if p < 0.5 else -x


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
