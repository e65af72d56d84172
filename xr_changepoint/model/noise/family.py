"""Every noise model with every drift of the background, so that a series can average over them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import softmax

from xr_changepoint._types import Array
from xr_changepoint.core.drift import drift_columns
from xr_changepoint.model.noise.markov import RedWhite
from xr_changepoint.model.priors import CYCLE_DRIFTS, DRIFTS, SMOOTHED_NUGGET


def event_window(steps_per_year: float, n_steps: int) -> int:
    """The steps over which noise is averaged to put it on an event's time scale."""
    return int(np.clip(round(steps_per_year / 2), 1, max(n_steps // 8, 1)))


@dataclass(frozen=True)
class Knowledge:
    """What other records say of K series' noise, as a conjugate prior for each member."""

    #: (members, K) or broadcastable to it.
    log_weight: Array | float = 0.0
    squares: Array | float = 0.0
    dof: float = 0.0

    def among(self, rows: Array) -> "Knowledge":
        """Of some of the series."""
        squares = np.asarray(self.squares)
        return replace(self, squares=squares[:, rows]) if squares.ndim else self


NO_KNOWLEDGE = Knowledge()


class NoiseFamily:
    """Generalised least squares under each member: one noise model with one size of drift.

    The regressors have a flat prior and the drift a normal one, and both are integrated out. A
    member's variance is that of the mean over an `event_window`, so it means the same in each.
    """

    def __init__(
        self,
        models: Sequence[RedWhite],
        seen: Array,
        regressors: Array,
        steps_per_year: float,
        drifts: bool,
        seasonal_scale: Array | None = None,
        cycle_drift: float = CYCLE_DRIFTS[-1],
        smoothed: int = 1,
    ) -> None:
        """`seen` (M,) marks the steps that are used, and `seasonal_scale` their noise's size."""
        self.models, self.steps, self._smoothed = models, np.flatnonzero(seen), smoothed
        self.scale = np.ones(len(seen)) if seasonal_scale is None else seasonal_scale
        scaled = regressors / (np.linalg.norm(regressors, axis=0) + 1e-300)
        _, lengths, turn = np.linalg.svd(scaled[seen], full_matrices=False)
        free = np.count_nonzero(lengths > 1e-7 * lengths.max(initial=0))
        #: (M,) the steps of a season or a driver that the steps used never show.
        self.unknown = np.abs(scaled - scaled @ turn[:free].T @ turn[:free]).sum(axis=1) > 1e-8
        self.dof = len(self.steps) - free

        sizes = DRIFTS if drifts else np.array([(0, 0, 0, 1.0)])
        kinds = drift_columns(seen, steps_per_year) if drifts else {}
        spread = dict(zip(("line", "bend", "wake"), sizes.T, strict=False))
        spread["cycle"] = np.full(len(sizes), cycle_drift)
        #: (M, R) the background's columns, the regressors' first.
        self.columns = np.hstack([scaled @ turn[:free].T / lengths[:free], *kinds.values()])
        #: (drifts, R) each one's prior standard deviation, or 1 where the prior is flat.
        self.spreads = np.hstack(
            [np.ones((len(sizes), free))]
            + [np.outer(spread[name], np.ones(part.shape[1])) for name, part in kinds.items()]
        )
        self._common = free + (kinds["cycle"].shape[1] if drifts else 0)
        prior = np.diag(np.arange(self.columns.shape[1]) >= free)

        window = event_window(steps_per_year, len(seen))
        mean = np.full((window, 1), 1 / window)
        self.units = np.sqrt([one.covariance_times(mean, np.ones(window)).mean() for one in models])
        #: For each model, the whitened columns, and (drifts, R, R) lower triangular matrices L
        #: such that L'L is the posterior covariance of their coefficients.
        self.parts: list[tuple[Array, Array]] = []
        volumes = []
        for index in range(len(models)):
            white, volume = self.whiten(index, self.columns)
            gram = self.spreads[:, :, None] * (white.T @ white) * self.spreads[:, None]
            factor = np.linalg.cholesky(gram + prior)
            self.parts.append((white, np.linalg.inv(factor) * self.spreads[:, None]))
            volumes.append(volume + 2 * np.log(np.einsum("dii->di", factor)).sum(axis=1))
        #: Of each member, with the drifts varying fastest.
        self.log_determinant = np.concatenate(volumes)
        self.log_prior = np.tile(np.log(sizes[:, -1] / len(models)), len(models))
        #: The members whose line, if there is one at all, is all but free.
        self.free_line = np.tile(sizes[:, 0] >= np.median(sizes[:, 0]), len(models))

    def __len__(self) -> int:
        return len(self.log_prior)

    def whiten(self, index: int, columns: Array) -> tuple[Array, float]:
        """(M, k) `columns` at the steps used, whitened by one model, and its log determinant."""
        rows = columns if len(self.steps) == len(columns) else columns[self.steps]
        return self.models[index].whiten(self.steps, rows, self.scale / self.units[index])

    def resolved(self, index: int, columns: Array) -> list[Array]:
        """Under one model: the whitened columns, what all drifts take of them, and each besides."""
        white, (design, roots) = self.whiten(index, columns)[0], self.parts[index]
        along = design.T @ white
        return [white, roots[0, : self._common] @ along, roots[:, self._common :] @ along]

    @staticmethod
    def cross(first: list[Array], second: list[Array]) -> Array:
        """(drifts, J, K) X'QY, from X and Y `resolved`."""
        whole, common, rest = (a.mT @ b for a, b in zip(first, second, strict=True))
        return np.subtract(whole - common, rest, out=rest)

    @staticmethod
    def diagonal(parts: list[Array]) -> Array:
        """(drifts, J) the diagonal of X'QX, from X `resolved`."""
        whole, common, rest = (np.einsum("...tk,...tk->...k", part, part) for part in parts)
        return whole - common - rest

    def squares(self, series: Array) -> Array:
        """(members, K) each of the (M, K) series' sum of squares, y'Qy."""
        return self.products(series[:, :0], series)[2]

    def products(self, columns: Array, series: Array) -> tuple[Array, Array, Array]:
        """Under each member's precision Q: the diagonal of X'QX, X'QY, and the diagonal of Y'QY."""
        count, both, each = columns.shape[1], np.hstack([columns, series]), []
        for index in range(len(self.models)):
            parts = self.resolved(index, both)
            halves = (
                [part[..., half] for part in parts] for half in (slice(count), slice(count, None))
            )
            each.append((self.diagonal(parts), self.cross(*halves)))
        squares, cross = map(np.concatenate, zip(*each, strict=True))
        first, second = np.split(squares, [count], axis=1)
        second = second + self.nugget(series)
        return first, cross, np.maximum(second, 1e-12 * np.abs(second).max(axis=0) + 1e-300)

    def nugget(self, series: Array) -> Array | float:
        """(members, K) what white noise would add to the squares of smoothed (M, K) series.

        Smoothing leaves no noise in the fine detail, which would pass for many precise values, and
        so make the slow noise seem small. This is the mean effect of dithering them.
        """
        if self._smoothed == 1:
            return 0.0
        lag = 2 * self._smoothed  # Values so far apart share nothing through the filter.
        rows = series if len(self.steps) == len(series) else series[self.steps]
        variance = np.sum((rows[lag:] - rows[:-lag]) ** 2, axis=0) / (2 * len(rows))
        return SMOOTHED_NUGGET * np.outer(self._traces, variance)

    @cached_property
    def _traces(self) -> Array:
        """Of each member's precision, by Hutchinson's estimator."""
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(self.scale), 16))
        each = (self.diagonal(self.resolved(index, signs)) for index in range(len(self.models)))
        return np.concatenate(list(each)).mean(axis=1)

    def gram(self, columns: Array) -> Array:
        """(members, J, J) X'QX."""
        each = (self.resolved(index, columns) for index in range(len(self.models)))
        return np.concatenate([self.cross(parts, parts) for parts in each])

    def log_evidence(self, squares: Array, known: Knowledge = NO_KNOWLEDGE) -> Array:
        """(members, K) each member's log posterior, unnormalised, with its variance integrated."""
        misfit = (self.dof + known.dof) * np.log(squares + known.squares)
        return (self.log_prior - self.log_determinant / 2)[:, None] + known.log_weight - misfit / 2

    def background(self, series: Array) -> Array:
        """(K, M) the posterior mean of the background of each of (K, M) series."""
        chance = softmax(self.log_evidence(self.squares(series.T)), axis=0)
        chance = chance.reshape(len(self.models), -1, 1, len(series))
        coefficients = np.zeros((self.columns.shape[1], len(series)))
        for index, (design, roots) in enumerate(self.parts):
            along = design.T @ self.whiten(index, series.T)[0]
            coefficients += np.sum(chance[index] * (roots.mT @ roots @ along), axis=0)
        return (self.columns @ coefficients).T
