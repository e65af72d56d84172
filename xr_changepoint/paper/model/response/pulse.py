"""A change that rises, peaks and dies away."""

import math

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import kernel, leaf
from xr_changepoint.paper.model.distributions import LogNormal
from xr_changepoint.paper.model.response.base import Response, Term

#: The slow and the fast rate, the factor that makes the peak 1, and the time to the peak.
Bump = tuple[float, float, float, float]


def _bump(rise: float, decay: float) -> Bump:
    slow, fast, peak = 1 / decay, 1 / decay + 1 / rise, rise * math.log1p(decay / rise)
    return slow, fast, 1 / (math.exp(-slow * peak) - math.exp(-fast * peak)), peak


class Pulse(Response):
    """``(1 - exp(-u / rise)) * exp(-u / decay)`` with a peak of 1.

    The second curve is that times ``(u - peak) / decay``, which lets the decay vary in space.
    """

    name = "pulse"
    recovers = True

    def shape_priors(self, year: float, n_steps: int) -> dict[str, LogNormal]:
        decay = min(n_steps / 6, max(year, 2.0))
        return {"rise": LogNormal(decay / 8, 1.0), "decay": LogNormal(decay, 1.0)}

    def curves(self, *shape: float) -> list[list[Term]]:
        slow, fast, size, peak = _bump(*shape)
        first = [Term(slow, size), Term(fast, -size)]
        return [first, [Term(rate, -a * slow * peak, a * slow) for rate, a, _ in first]]

    def derived(self, gamma0: float, *shape: float) -> dict[str, float]:
        return {"gamma1": -gamma0 / shape[1]}

    def fields(self, shape: Array, change: Array, recovery_fraction: float) -> dict[str, Array]:
        arrival, size, second = change
        tilt = np.clip(second / np.where(size == 0, 1, size), -1e3, 1e3)
        peak, height, recovery = _life(_bump(*shape), tilt, recovery_fraction)
        return {
            "shift": size * height,
            "slope": (recovery_fraction - 1) * size * height / (recovery - peak),
            "arrival": arrival,
            "peak_time": arrival + peak,
            "recovery": arrival + recovery,
        }


@leaf
def _height(bump: Bump, tilt: float, u: float) -> float:
    slow, fast, size, peak = bump
    return size * (math.exp(-slow * u) - math.exp(-fast * u)) * (1 + tilt * (u - peak) * slow)


@leaf
def _log_slope(bump: Bump, tilt: float, u: float) -> float:
    """The derivative of the pulse's log; beyond its zero, infinite and pointing back."""
    slow, fast, _, peak = bump
    factor = 1 + tilt * (u - peak) * slow
    if factor <= 0:
        return math.inf * tilt
    return (fast - slow) / math.expm1((fast - slow) * u) - slow + tilt * slow / factor


@leaf
def _crossing(bump: Bump, tilt: float, level: float, low: float, high: float) -> float:
    """Where the pulse falls to `level`, or, if that is zero, where it peaks.

    It is log-concave where it is positive, so the search can bisect. It ends by interpolating.
    """
    above, below = math.inf, -math.inf
    for turn in range(40):
        u = (low + high) / 2
        if turn >= 8 and above - below < math.inf and high - low < 0.02 * u:
            return low + (high - low) * above / (above - below)
        value = _height(bump, tilt, u) - level if level else _log_slope(bump, tilt, u)
        if value > 0:
            low, above = u, value
        else:
            high, below = u, value
    return u


@kernel
def _life(bump: Bump, tilt: Array, fraction: float) -> Array:
    """(3, N): time to the peak, its height, and time until `fraction` of it is left.

    Each place's pulse is the first curve plus `tilt` times the second.
    """
    out = np.empty((3, len(tilt)))
    for s in range(len(tilt)):
        peak = _crossing(bump, tilt[s], 0.0, 0.0, bump[3] + 2 / bump[0])
        height = _height(bump, tilt[s], peak)
        latest = peak + (8 - 2 * math.log(fraction)) / bump[0]
        out[0, s], out[1, s] = peak, height
        out[2, s] = _crossing(bump, tilt[s], fraction * height, peak, latest)
    return out
