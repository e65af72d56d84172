"""Measures of an effect: its arrival, peak and recovery, read off any curve.

Times are in steps from the start of the record. Step t spans [t, t + 1), and its value stands at
its middle.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xr_changepoint._levels import LOWER, UPPER
from xr_changepoint._types import Array
from xr_changepoint.core.compiled import leaf, lean
from xr_changepoint.core.curves import Curves

#: An effect has arrived when it passes this share of its peak.
ARRIVED = 0.1
_HIGH = 0.5
_NAMES = ("peak", "peak_time", "integrated_effect", "e_folding", "recovery", "arrival")


@dataclass(frozen=True)
class Measures:
    """The measures of `measure`, for the mean curve (N,) and for each draw (D, N)."""

    mean: Array
    #: (2, N, M) the ends of the 95% interval.
    bounds: Array
    of_mean: dict[str, Array]
    draws: dict[str, Array]

    def estimate(self, name: str) -> Array:
        """(3, N) the mean curve's measure, and an interval from the draws that holds it."""
        value = self.of_mean[name]
        ordered = np.sort(self.draws[name].T, axis=1)
        ranks = np.quantile(
            np.arange(ordered.shape[1]), (LOWER, UPPER), method="closest_observation"
        )
        lower, upper = ordered[:, ranks.astype(int)].T
        return np.stack([value, np.minimum(lower, value), np.maximum(upper, value)])

    def curve(self) -> Array:
        """(3, N, M) the mean curve, and an interval that holds it."""
        # The mean of a change that is unlikely at a place can lie outside the central 95%.
        lower, upper = self.bounds
        return np.stack([self.mean, np.minimum(lower, self.mean), np.maximum(upper, self.mean)])

    def lasting_share(self, weight: Array | float = 1.0) -> float:
        """The share of its peak that the effect has kept at the end of the record."""
        peak = np.sum(np.abs(self.of_mean["peak"]) * weight)
        return float(np.sum(np.abs(self.mean[:, -1]) * weight) / max(peak, 1e-300))


def measures_of(
    curves: Curves, fraction: float, complete: Callable[[slice, Array], Array] | None = None
) -> Measures:
    """Measure every draw. `complete` adds what they lack to each of `Curves.blocks`."""
    span, shape = curves.span, (curves.n_places, curves.n_steps)
    mean, bounds, parts = np.zeros(shape), np.zeros((2, *shape), np.float32), []
    # These ranks leave the stated share outside on average, however few the draws.
    rank = max(round(LOWER * (len(curves.weights) + 1)), 1)
    for rows, drawn in curves.blocks():
        block = drawn if complete is None else complete(rows, drawn)
        mean[rows, span] = centre = block.mean(axis=1, dtype=float)
        ordered = block.transpose(0, 2, 1).copy()
        ordered.sort(axis=-1)
        bounds[:, rows, span] = ordered[..., rank - 1], ordered[..., -rank]
        parts.append(measure(block, span.start, fraction, centre))
    draws = {name: np.concatenate([part[name] for part in parts]).T for name in _NAMES}
    return Measures(mean, bounds, measure(mean[:, span], span.start, fraction), draws)


def measure(
    curves: Array, first: int, fraction: float, mean: Array | None = None
) -> dict[str, Array]:
    """Measures of (N, M) or (N, D, M) curves, whose last axis begins at step `first`.

    ``peak`` is the value largest in size, and ``recovery`` the first return to `fraction` of it.
    A draw's peak is sought where the (N, M) `mean` is high, on the side of zero where the draw
    mostly lies there. Otherwise it could be one step's noise of the other sign.
    """
    shaped = np.ascontiguousarray(curves, np.float32).reshape(len(curves), -1, curves.shape[-1])
    mean = shaped.mean(axis=1) if mean is None else mean
    top = np.take_along_axis(mean, np.abs(mean).argmax(axis=-1)[:, None], axis=-1)
    among = mean * np.sign(top) >= _HIGH * np.abs(top)
    out = np.empty((len(_NAMES), *shaped.shape[:2]))
    _measure(shaped, among, float(first), float(fraction), out)
    return dict(zip(_NAMES, out.reshape(-1, *curves.shape[:-1]), strict=True))


@lean
def _measure(curves: Array, among: Array, first: float, fraction: float, out: Array) -> None:
    # With a literal zero, numba would compile `_fall` twice.
    n_steps, zero = curves.shape[2], 0 * len(curves)
    for place in range(curves.shape[0]):
        for draw in range(curves.shape[1]):
            curve, top, largest, total, bulk = curves[place, draw], zero, -np.inf, 0.0, 0.0
            for step in range(n_steps):
                total += curve[step]
                bulk += curve[step] * among[place, step]
            for step in range(n_steps):
                if among[place, step] and curve[step] * np.sign(bulk) > largest:
                    top, largest = step, curve[step] * np.sign(bulk)
            unit = 1.0 / curve[top] if curve[top] != 0 else 0.0
            # Sought backwards from the main rise, so that an earlier ripple is not the arrival.
            onset = 0
            while onset < top and curve[onset] * unit < _HIGH:
                onset += 1
            while onset > 0 and curve[onset - 1] * unit > ARRIVED:
                onset -= 1
            before = curve[onset - 1] * unit if onset else 0.0
            within = (ARRIVED - before) / max(curve[onset] * unit - before, 1e-6)
            out[0, place, draw], out[1, place, draw] = curve[top], first + top + 0.5
            out[2, place, draw], out[3, place, draw] = total, _fall(curve, unit, top, 1 / np.e)
            out[4, place, draw] = first + top + 0.5 + _fall(curve, unit, top, fraction)
            out[5, place, draw] = first + onset + min(max(within, 0.0), 0.99)


@leaf
def _fall(curve: Array, unit: float, top: int, level: float) -> float:
    """Steps from the peak to `level`; past the record's end, by the mean rate of decay so far."""
    for step in range(top + 1, len(curve)):
        low = curve[step] * unit
        if low <= level:
            return step - top - (level - low) / max(curve[step - 1] * unit - low, 1e-6)
    rate = np.log(min(max(curve[-1] * unit, level), 1.0))
    return (len(curve) - 1 - top) * np.log(level) / rate if rate < -1e-6 else np.inf
