"""Draws of the change through time, rebuilt on demand from a few numbers a place."""

from dataclasses import dataclass

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.model.response import curves, form_of, tabulate


@dataclass(frozen=True)
class ChangeCurves:
    """Joint draws of the change alone, in the order of `Posterior.fields`."""

    #: (draw, 3, N) each place's arrival, M if it has none, and its two coefficients.
    changes: Array
    #: (draw, P) the response's shape.
    shapes: Array
    n_steps: int

    @property
    def n_draws(self) -> int:
        return len(self.changes)

    def __call__(self, draws: Array, places: Array) -> Array:
        """(draws, places, M) for two arrays of indices; zero where a place does not change."""
        out = np.empty((len(draws), len(places), self.n_steps), dtype=np.float32)
        steps, shape = np.eye(self.n_steps), None
        for row, draw in zip(out, draws, strict=True):
            if shape is None or (shape != self.shapes[draw]).any():
                shape = self.shapes[draw]
                table = tabulate(form := form_of(shape), steps)
            row[:] = curves(table, form, *self.changes[draw].take(places, axis=1).astype(float))
        return out
