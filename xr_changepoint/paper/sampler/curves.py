"""Draws of the change through time, rebuilt on demand from a few numbers a place."""

from dataclasses import dataclass

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.paper.model.response.base import Response, tables_in
from xr_changepoint.paper.model.response.tables import curves


@dataclass(frozen=True)
class ChangeCurves:
    """Joint draws of the change alone, in the order of `Posterior.fields`."""

    response: Response
    #: (draw, 3, N) each place's arrival, M if it has none, and its two coefficients.
    changes: Array
    #: (draw, P) the logs of its shape.
    shapes: Array
    n_steps: int

    def __call__(self, draws: Array, places: Array) -> Array:
        """(draws, places, M) for two arrays of indices; zero where a place does not change."""
        out = np.empty((len(draws), len(places), self.n_steps), dtype=np.float32)
        table = tables_in(self.response, np.eye(self.n_steps))
        for row, draw in zip(out, draws, strict=True):
            change = self.changes[draw].take(places, axis=1).astype(float)
            row[:] = curves(*table(self.shapes[draw]), *change)
        return out

    def fields(self, recovery_fraction: float) -> dict[str, Array]:
        """`Posterior.fields`."""
        found: dict[str, list[Array]] = {}
        for shape, change in zip(np.exp(self.shapes), self.changes, strict=True):
            own = self.response.fields(shape, change.astype(float), recovery_fraction)
            for name, row in own.items():
                found.setdefault(name, []).append(row.astype(np.float32))
        reached = self.changes[:, 0] < self.n_steps
        return {name: np.where(reached, rows, np.nan) for name, rows in found.items()}
