"""Joint draws of a front, and the part of the effect that travels with it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.model.priors import MOST_R_HAT, ONSET_SHARE


@dataclass(frozen=True, eq=False)
class Front:
    """In draw d, place s has the effect ``size[d, s] * curve[d, t - arrival[d, s]]``.

    Its T steps begin at the record's step `first`, and an arrival of T is none. The draws of each
    of the `chains` follow each other.
    """

    first: int
    chains: int
    #: (D, N), (D, N) in the input's units, and (D, T).
    arrival: Array
    size: Array
    curve: Array

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + self.curve.shape[1])

    @cached_property
    def onset(self) -> Array:
        """(D, N) the first affected step of the record; the end of the span for none."""
        steps = self.curve.shape[1]
        shown = np.abs(self.curve) * (np.arange(steps) < steps - self.arrival.min(axis=1)[:, None])
        dormant = np.argmax(shown >= ONSET_SHARE * shown.max(axis=1, keepdims=True), axis=1)
        return self.first + np.minimum(self.arrival + dormant[:, None], steps)

    @property
    def agreement(self) -> float:
        """The share of places whose dates pass R-hat, when a scatter of one step counts as none."""
        dates = self.onset.reshape(self.chains, -1, self.onset.shape[1])
        within, between = 1 + dates.var(axis=1).mean(axis=0), dates.mean(axis=1).var(axis=0, ddof=1)
        return float(np.mean(1 + between / within < MOST_R_HAT**2))

    @cached_property
    def _delays(self) -> Array:
        """(D, T + 1, T) the curve from each arrival, less the one that the places average to."""
        count, steps = self.curve.shape
        ages = steps + np.arange(steps) - np.arange(steps + 1)[:, None]
        delayed = np.pad(self.curve, ((0, 0), (steps, 0)))[:, ages]
        weight = np.zeros((count, steps + 1))
        np.add.at(weight, (np.arange(count)[:, None], self.arrival), self.size**2)
        weight = weight[:, None, :-1] / (weight[:, :-1].sum(axis=1)[:, None, None] + 1e-300)
        delayed[:, :-1] -= weight @ delayed[:, :-1]
        return delayed

    def travelling(self, rows: slice = slice(None)) -> Array:
        """(place, D, T) what is left of the effect without a part that all places have at once.

        It is zero where they do change at once.
        """
        draws = np.arange(len(self.curve))
        size = self.size[:, rows].T.astype(np.float32)
        return size[..., None] * self._delays[draws, self.arrival[:, rows].T]

    def mean_travelling(self, n_steps: int) -> Array:
        """(N, M)"""
        mean = np.zeros((self.size.shape[1], n_steps))
        for size, arrival, delays in zip(self.size, self.arrival, self._delays, strict=True):
            mean[:, self.span] += size[:, None] * delays[arrival]
        return mean / len(self.size)
