"""Every noise model with every drift of the background, so that a series can average over them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.least_squares import orthonormal
from xr_changepoint.core.panel import BEND_YEARS
from xr_changepoint.model.noise.protocol import TimeNoise

#: The background's line and bend, in standard deviations of half a year's mean, and their odds.
#: A bend's size is that over `BEND_YEARS`. Most records have no drift or a straight one.
DRIFTS = np.array([(0, 0, 0.35), (1, 0, 0.2), (10, 0, 0.2), (10, 2.5, 0.15), (50, 12, 0.1)])
_MOST_WAVES = 24


def event_window(steps_per_year: float, n_steps: int) -> int:
    """The steps over which noise is averaged to put it on an event's time scale."""
    return int(np.clip(round(steps_per_year / 2), 1, max(n_steps // 8, 1)))


def drift_columns(n_steps: int, steps_per_year: float) -> Array:
    """A line from -1 to 1, then columns whose normal weights make an integrated random walk.

    Its short waves are damped: warming changes pace over decades, and what is quicker is noise.
    """
    elapsed = (np.arange(n_steps)[:, None] + 0.5) / n_steps
    spans = n_steps / (BEND_YEARS * steps_per_year)
    waves = np.arange(2, int(np.clip(2 * spans + 2, 4, _MOST_WAVES)))
    line = 2 * elapsed - 1
    sizes = (2 / waves) ** 2 / np.hypot(1, waves / spans)
    bends = np.hstack([line**2, line**3 / 2, np.cos(np.pi * elapsed * waves) * sizes])
    return np.hstack([line, bends * spans**1.5])


@dataclass(frozen=True)
class Knowledge:
    """What other records say of K series' noise, as a conjugate prior for each member."""

    #: (members, K) or broadcastable to it.
    log_weight: Array | float = 0.0
    squares: Array | float = 0.0
    dof: float = 0.0


NO_KNOWLEDGE = Knowledge()


class NoiseFamily:
    """Generalised least squares under each member: one noise model with one size of drift.

    The regressors have a flat prior and the drift a normal one, and both are integrated out. A
    member's variance is that of the mean over an `event_window`, so it means the same in each.
    """

    def __init__(
        self,
        models: Sequence[TimeNoise],
        seen: Array,
        regressors: Array,
        steps_per_year: float,
        drifts: bool,
        seasonal_scale: Array | None = None,
    ) -> None:
        """`seen` (M,) marks the steps that are used, and `seasonal_scale` their noise's size."""
        self.models, self.steps = models, np.flatnonzero(seen)
        self.scale = np.ones(len(seen)) if seasonal_scale is None else seasonal_scale
        sizes = DRIFTS if drifts else np.array([(0, 0, 1.0)])
        self.regressors = regressors
        self.drift = drift_columns(len(seen), steps_per_year)[:, : None if drifts else 1]
        #: (drifts, columns) the prior standard deviation of each column of `drift`.
        self.spreads = sizes[:, np.minimum(np.arange(self.drift.shape[1]), 1)]
        window = event_window(steps_per_year, len(seen))
        mean = np.full((window, 1), 1 / window)
        self.units = np.sqrt([one.covariance_times(mean, np.ones(window)).mean() for one in models])
        free = orthonormal(regressors[self.steps])
        self.dof = len(self.steps) - free.shape[1]
        self._parts: list[tuple[Array, Array]] = []
        volumes, count = [], free.shape[1]
        for index in range(len(models)):
            white, volume = self.whiten(index, np.hstack([free, self.drift[self.steps]]))
            basis, factor = np.linalg.qr(white)
            root = factor[count:, count:] * self.spreads[:, None, :]
            total = np.eye(root.shape[1]) + root @ root.transpose(0, 2, 1)
            # The regressors take all that lies along them, and each drift its share.
            taken = np.tile(np.eye(basis.shape[1]), (len(sizes), 1, 1))
            taken[:, count:, count:] -= np.linalg.inv(total)
            self._parts.append((basis, taken))
            volume += 2 * np.log(np.abs(np.diag(factor)[:count])).sum()
            volumes.append(volume + np.linalg.slogdet(total)[1])
        #: Of each member, with the drifts varying fastest.
        self.log_determinant = np.concatenate(volumes)
        self.log_prior = np.tile(np.log(sizes[:, 2] / len(models)), len(models))
        self.bends = np.tile(sizes[:, 1] > 0, len(models))
        #: The members whose line, if there is one at all, is all but free.
        self.free_line = np.tile(sizes[:, 0] >= np.median(sizes[:, 0]), len(models))

    def __len__(self) -> int:
        return len(self.log_prior)

    def whiten(self, index: int, rows: Array) -> tuple[Array, float]:
        """The `rows` at the steps used, whitened by one model, and its log determinant."""
        white, volume = self.models[index].whiten(self.steps, rows, self.scale)
        white *= self.units[index]
        return white, volume - 2 * len(self.steps) * np.log(self.units[index])

    def _each_model(self, columns: Array) -> Iterator[tuple[Array, Array, Array]]:
        """The whitened columns, their part along the background, and what each drift takes."""
        rows = columns[self.steps]
        for model, unit, (basis, taken) in zip(self.models, self.units, self._parts, strict=True):
            white = model.whiten(self.steps, rows, self.scale)[0]
            white *= unit
            along = basis.T @ white
            yield white, along, taken @ along

    def squares(self, series: Array) -> Array:
        """(members, K) each of the (M, K) series' sum of squares, y'Qy."""
        return self.products(series[:, :0], series)[2]

    def products(self, columns: Array, series: Array) -> tuple[Array, Array, Array]:
        """Under each member's precision Q: the diagonal of X'QX, X'QY, and the diagonal of Y'QY."""
        count, parts = columns.shape[1], []
        for white, along, shrunk in self._each_model(np.hstack([columns, series])):
            squares = np.einsum("tk,tk->k", white, white) - (along * shrunk).sum(axis=1)
            cross = white[:, :count].T @ white[:, count:] - along[:, :count].T @ shrunk[..., count:]
            parts.append((squares[:, :count], cross, squares[:, count:]))
        first, cross, second = (np.concatenate(part) for part in zip(*parts, strict=True))
        return first, cross, np.maximum(second, 1e-12 * second.max(axis=0) + 1e-300)

    def gram(self, columns: Array) -> Array:
        """(members, J, J) X'QX."""
        each = self._each_model(columns)
        return np.concatenate([white.T @ white - along.T @ shrunk for white, along, shrunk in each])

    def log_evidence(self, squares: Array, known: Knowledge = NO_KNOWLEDGE) -> Array:
        """(members, K) each member's log posterior, unnormalised, with its variance integrated."""
        misfit = (self.dof + known.dof) * np.log(squares + known.squares)
        return (self.log_prior - self.log_determinant / 2)[:, None] + known.log_weight - misfit / 2
