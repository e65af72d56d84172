"""Series at many places, with what is known of them apart from any event."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander

from xr_changepoint._types import Array
from xr_changepoint.series.sphere import Places

#: A drifting background has no waves shorter than this.
CURVE_YEARS = 16.0


@dataclass(frozen=True, eq=False)
class Panel:
    """N places by M steps, in units that mean the same at every place."""

    #: (N, M), NaN in gaps. Every place has some data.
    values: Array
    places: Places
    #: (M, R) series with a free coefficient at each place: level, seasonal cycle, covariates.
    regressors: Array
    #: Whether the background may drift, in a line or a smooth curve.
    drifts: bool = True
    #: Sets the time scales that are tried.
    steps_per_year: float = 12.0

    @property
    def n_steps(self) -> int:
        return self.values.shape[1]

    @cached_property
    def seen(self) -> Array:
        """(M,) whether any place has data at each step."""
        return np.isfinite(self.values).sum(axis=0) > 0

    @cached_property
    def gaps(self) -> Array:
        """(N, M) the missing values, apart from steps that are missing everywhere."""
        return np.isnan(self.values) & self.seen

    @cached_property
    def free(self) -> Array:
        """Orthonormal columns for the regressors, and one for each empty step to remove it."""
        empty = np.arange(self.n_steps)[:, None] == np.flatnonzero(~self.seen)
        return np.hstack([orthonormal(self.regressors * self.seen[:, None]), empty])

    @cached_property
    def background(self) -> Array:
        """Orthonormal columns for the `terms` and the empty steps."""
        return orthonormal(np.hstack([self.free, self.terms]))

    @cached_property
    def terms(self) -> Array:
        """Orthonormal columns for the regressors and, if it may drift, a polynomial trend."""
        years = self.n_steps / self.steps_per_year
        degree = min(1 + int(years // CURVE_YEARS), self.n_steps // 8) if self.drifts else 0
        trend = legvander(np.linspace(-1, 1, self.n_steps), degree)[:, 1:]
        return orthonormal(np.hstack([self.regressors, trend]))


def orthonormal(columns: Array, tolerance: float = 1e-7) -> Array:
    """An orthonormal basis of what `columns` span."""
    size = np.linalg.norm(columns, axis=0)
    columns = columns[:, size > 1e-12 * size.max(initial=0)]
    if not columns.size:
        return columns
    vectors, values, _ = np.linalg.svd(columns / np.linalg.norm(columns, axis=0), False)
    return vectors[:, values > tolerance * values[0]]


def without(values: Array, basis: Array) -> Array:
    """Rows of `values` less their projection on orthonormal columns."""
    return values - values @ basis @ basis.T


def running_means(series: Array, window: int) -> Array:
    """The mean of every `window` consecutive columns."""
    running = np.cumsum(np.pad(series, ((0, 0), (1, 0))), axis=1)
    return (running[:, window:] - running[:, :-window]) / window


def masked_fit(values: Array, columns: Array, present: Array, ridge: Array | float = 1e-9) -> Array:
    """(N, R) least-squares coefficients of each row on `columns` (M, R), where it is `present`."""
    count = columns.shape[1]
    pull = np.where(present, values, 0) @ columns
    out = np.linalg.solve(columns.T @ columns + ridge * np.eye(count), pull.T).T
    if len(rows := np.flatnonzero(present.any(axis=1) & ~present.all(axis=1))):
        pairs = (columns[:, :, None] * columns[:, None, :]).reshape(len(columns), -1)
        gram = (present[rows] @ pairs).reshape(-1, count, count) + ridge * np.eye(count)
        out[rows] = np.linalg.solve(gram, pull[rows, :, None])[..., 0]
    return out
