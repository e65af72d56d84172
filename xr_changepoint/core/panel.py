"""Series at many places, with what is known of them apart from any event."""

from dataclasses import astuple, dataclass, field, replace
from typing import Any

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.drift import BEND_YEARS, drift_columns
from xr_changepoint.core.least_squares import orthonormal
from xr_changepoint.core.sphere import Places

_MOST_BENDS = 16


@dataclass(frozen=True, eq=False)
class Covariate:
    """A series with a coefficient at each place."""

    #: (lag, M) its values at lag 0, 1 and so on.
    lagged: Array
    #: Where its columns lie among the panel's regressors. The first carries its total effect.
    columns: Array


@dataclass(frozen=True, eq=False)
class Panel:
    """N places by M steps, in units that mean the same at every place."""

    #: (N, M) anomalies in the input's units, or log ratios after a log. NaN in gaps; every place
    #: has some data.
    values: Array
    places: Places
    #: (M, R) series with a free coefficient at each place. Column k is the total effect of
    #: covariate k; then come the shapes of their lags, the level and the seasonal cycle.
    regressors: Array
    #: Whether the background may drift, as `drift_columns` allows.
    drifts: bool = True
    #: Sets the time scales that are tried.
    steps_per_year: float = 12.0
    covariates: tuple[Covariate, ...] = ()
    #: (N,) the size of one standardised unit at each place.
    scale: Array = field(default_factory=lambda: np.ones(1))
    #: (N, M) the trend that preprocessing took out and that `values` have back.
    trend: Array | float = 0.0
    #: The way back from a log, each (N, M): the anomalies in the input's units, and the normal
    #: that they depart from.
    unlogged: Array | None = None
    normal: Array | None = None
    #: (N, M) independent records of noise alone, as noisy as `values`; NaN where they lack data.
    noise_records: tuple[Array, ...] = ()
    #: The steps over which the values were smoothed, as by a running mean.
    smoothed: int = 1

    @property
    def n_steps(self) -> int:
        return self.values.shape[1]

    @property
    def seen(self) -> Array:
        """(M,) whether any place has data at each step."""
        return np.isfinite(self.values).sum(axis=0) > 0

    @property
    def gaps(self) -> Array:
        """(N, M) the missing values, apart from steps that are missing everywhere."""
        return np.isnan(self.values) & self.seen

    def terms(self, *, whole: bool = False) -> Array:
        """Orthonormal columns for the background's slowest part, or for the `whole` of it.

        The slowest part can be fitted by plain least squares, where rough residuals will do.
        """
        if not self.drifts:
            return orthonormal(self.regressors)
        if whole:
            kinds = drift_columns(self.seen, self.steps_per_year)
            return orthonormal(np.hstack([self.regressors, *kinds.values()]))
        count = min(int(self.n_steps / max(BEND_YEARS * self.steps_per_year, 8)), _MOST_BENDS)
        bends = np.linspace(0, self.n_steps, 2 + count)[:-1]
        line = np.maximum(np.arange(self.n_steps)[:, None] - bends, 0)
        return orthonormal(np.hstack([self.regressors, line]))

    def in_input_units(self) -> "Panel":
        """This panel with any log undone."""
        if self.unlogged is None:
            return self
        records = tuple(self.normal * unlogged_noise(record) for record in self.noise_records)
        return replace(
            self, values=self.unlogged, unlogged=None, normal=None, noise_records=records
        )

    def among(self, rows: Array) -> "Panel":
        """At some of the places."""

        def part(values: Any) -> Any:
            return values[rows] if np.shape(values)[:1] == self.values.shape[:1] else values

        places = Places(*(part(one) for one in astuple(self.places)))
        names = "values", "scale", "trend", "unlogged", "normal"
        parts = {name: part(getattr(self, name)) for name in names}
        return replace(
            self, places=places, noise_records=tuple(map(part, self.noise_records)), **parts
        )

    def less(self, signal: Array | float) -> "Panel":
        """With `signal` taken out of the values."""
        return replace(self, values=self.values - signal)


def unlogged_noise(record: Array) -> Array:
    """(N, M) noise in log ratios as shares of the level, with the log-normal's mean taken out."""
    count = np.maximum(np.isfinite(record).sum(axis=-1, keepdims=True), 1)
    return np.exp(record) - np.exp(np.nansum(record**2, axis=-1, keepdims=True) / count / 2)
