"""Joint draws of an effect over places and time, in compact form."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xr_changepoint._types import Array

_VALUES_AT_A_TIME = 2_000_000


def hats(knots: Array, n_steps: int) -> Array:
    """(M, J) weights that interpolate between `knots`, and give zero outside them."""
    out, steps = np.zeros((n_steps, len(knots))), np.arange(knots[0], min(knots[-1] + 1, n_steps))
    at = np.interp(steps, knots, np.arange(len(knots)))
    out[steps, np.ceil(at).astype(int)] = at % 1
    out[steps, at.astype(int)] = 1 - at % 1
    return out


@dataclass(frozen=True, eq=False)
class Curves:
    """Draw d is ``patterns @ weights[d]`` at the steps `knots`, and linear between them."""

    #: (N, K); None if each place is a pattern of its own.
    patterns: Array | None
    #: (D, K, J)
    weights: Array
    knots: Array
    n_steps: int
    #: (M, J) functions of time that the weights multiply, in place of lines between the knots.
    #: The knots are then only the steps that sum the curves up, from the first to the last.
    basis: Array | None = None

    @cached_property
    def in_time(self) -> Array:
        """(M, J) the value at each step for one unit of each weight."""
        return hats(self.knots, self.n_steps) if self.basis is None else self.basis

    @property
    def n_places(self) -> int:
        return self.weights.shape[1] if self.patterns is None else len(self.patterns)

    @property
    def span(self) -> slice:
        """The steps at which the effect can differ from zero."""
        return slice(int(self.knots[0]), int(self.knots[-1]) + 1)

    @property
    def mean(self) -> Array:
        """(N, M)"""
        modes = self.weights.mean(axis=0, dtype=float) @ self.in_time.T
        return modes if self.patterns is None else self.patterns @ modes

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        """Each few places, with their (place, draw, step of the span) values."""
        in_time = self.in_time[self.span].T.astype(np.float32)
        weights = np.ascontiguousarray(self.weights.transpose(1, 0, 2), np.float32)
        count = max(1, _VALUES_AT_A_TIME // (len(self.weights) * in_time.shape[1]))
        for first in range(0, self.n_places, count):
            rows = slice(first, first + count)
            some = weights[rows]
            if self.patterns is not None:
                some = np.tensordot(self.patterns[rows].astype(np.float32), weights, 1)
            yield rows, np.tensordot(some, in_time, 1)

    def projected(self, course: Array) -> Array:
        """(D, N) each draw summed over time with the weights `course` (M,)."""
        modes = (self.weights @ (course @ self.in_time).astype(self.weights.dtype)).astype(float)
        return modes if self.patterns is None else modes @ self.patterns.T
