"""The courses in time that the search for a change tries."""

from dataclasses import dataclass

import numpy as np

from xr_changepoint._types import Array

#: Rise and decay in years, and prior odds: from a brief cloud to the sea's slow answer to one.
_PULSES = ((0.04, 0.3, 1.0), (0.15, 0.8, 2.0), (0.5, 1.0, 2.0), (1.5, 1.2, 2.0), (2.0, 2.5, 1.0))
_ABRUPT = 1e-3
#: Lengths in years of episodes that begin and end abruptly.
_EPISODES = (0.5, 1.0, 2.0)


@dataclass(frozen=True)
class Shape:
    """``(1 - exp(-u / rise)) * exp(-u / decay)`` at `u` steps from the start, up to `length`."""

    rise: float
    decay: float
    odds: float
    length: float = np.inf

    @property
    def lasts(self) -> bool:
        return bool(np.isinf(self.decay) and np.isinf(self.length))

    def curves(self, starts: Array, n_steps: int) -> Array:
        """(M, starts) the mean of the shape over each step, with a peak of 1."""
        edges = np.minimum(np.arange(n_steps + 1.0), self.length)
        slow, fast = max(1 / self.decay, 1e-9), 1 / self.decay + 1 / self.rise
        curve = np.diff(np.expm1(-fast * edges) / fast - np.expm1(-slow * edges) / slow)
        since = np.arange(n_steps)[:, None] - starts
        return np.where(since >= 0, curve[np.maximum(since, 0)] / curve.max(), 0.0)


def shapes(steps_per_year: float) -> list[Shape]:
    """Pulses and episodes of several lengths, a step, and a rise to a plateau."""
    year = max(steps_per_year, 1.0)
    pulses = [Shape(rise * year, decay * year, odds) for rise, decay, odds in _PULSES]
    while pulses[0].decay > 6:
        pulses.insert(0, Shape(pulses[0].rise / 4, pulses[0].decay / 4, 0.5))
    episodes = [Shape(_ABRUPT, np.inf, 0.15, max(years * year, 1)) for years in _EPISODES]
    return [*pulses, *episodes, Shape(_ABRUPT, np.inf, 1.0), Shape(0.7 * year, np.inf, 0.3)]


def event_columns(start: int, n_steps: int, steps_per_year: float, lasting: bool) -> Array:
    """(M, k) curves that between them follow most events from `start`."""
    smooth = [shape for shape in shapes(steps_per_year) if np.isinf(shape.length)]
    chosen = [shape for shape in smooth if lasting or not shape.lasts]
    curves = np.hstack([shape.curves(np.array([start]), n_steps) for shape in chosen])
    vectors, values, _ = np.linalg.svd(curves / np.linalg.norm(curves, axis=0), False)
    return vectors[:, values > 0.03 * values[0]]
