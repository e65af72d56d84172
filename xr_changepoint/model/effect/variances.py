"""Variance components: each kind of pattern or course has a variance, which is integrated over."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from xr_changepoint._types import Array
from xr_changepoint.model.priors import VARIANCE_EXCESS, VARIANCE_MOST_FREEDOM, VARIANCE_SIZES


@dataclass(eq=False)
class Component:
    """Columns whose normal weights have one variance.

    Its root has a beta prime prior with a Cauchy tail. With a `shape` of 1 that is the half-Cauchy,
    for a part that is expected; near 0 it is flat in the log of small sizes, for one that is rare.
    On the half-Cauchy, see Gelman (2006), Bayesian Analysis 1, 515-534.
    """

    columns: Array
    shape: float
    #: The prior's scale, as a share of the whole effect's size.
    share: float
    variance: float = 0.0


def covariance_of(components: list[Component]) -> Array:
    root = np.hstack([one.columns * np.sqrt(one.variance) for one in components])
    return root @ root.T


def root_of(components: list[Component], tolerance: float = 1e-6) -> Array:
    """Few columns whose unit normal weights make the sum of the components; the largest last."""
    values, vectors = np.linalg.eigh(covariance_of(components))
    kept = values >= tolerance * values[-1]
    return vectors[:, kept] * np.sqrt(np.maximum(values[kept], 0))


class VarianceComponents:
    """Linear Gaussian data whose prior is a sum of components, updated one at a time.

    Each update is the exact posterior of one variance given the others, as in the sequential
    sparse Bayesian learning of Tipping and Faul (2003), Ninth International Workshop on Artificial
    Intelligence and Statistics, but it is integrated over and not maximised.
    """

    def __init__(self, gram: Array, score: Array, count: Array, prior: Array) -> None:
        """B sets of `count` (B,) series each, with X'QX (B, n, n) and X'Qy (B, n, series)."""
        self._data, self._prior, self._count = (gram, score), prior, count
        self._refresh()

    def _refresh(self) -> None:
        gram, count = self._data[0], len(self._prior)
        both = np.concatenate(self._data, axis=2)
        if self._prior.any():
            both = np.linalg.solve(np.eye(count) + gram @ self._prior, both)
        #: The same products with the prior's covariance added to the noise's.
        self.gram, self.score = (both[..., :count] + both[..., :count].mT) / 2, both[..., count:]

    def update(self, component: Component, columns: Array, size: float) -> None:
        """Set the variance that costs as many degrees of freedom as its posterior does on average.

        `columns` are the component's in terms of the data, and `size` is the whole effect's.
        """
        solved = self.gram @ columns
        seen, turn = np.linalg.eigh(columns.T @ solved)
        seen, score = np.maximum(seen, 0), turn.transpose(0, 2, 1) @ (columns.T @ self.score)
        # Sherman and Morrison's formula takes the component's own variance back out.
        alone = 1 / np.maximum(1 - component.variance * seen, 1e-9)
        variances = (size * component.share * VARIANCE_SIZES) ** 2
        log_prior = component.shape * np.log(VARIANCE_SIZES) - (1 + component.shape) / 2 * np.log1p(
            VARIANCE_SIZES**2
        )
        precision = seen * alone
        gain = 1 + variances[:, None, None] * precision
        cost = np.log(gain).sum(axis=2) @ self._count
        squares = (
            np.sum(score**2, axis=2)
            * alone**2
            / np.maximum(precision, 1e-12 * precision.max() + 1e-300)
        )
        each = [
            np.log(odds)
            - (squares / (gain + excess) + self._count[:, None] * np.log(gain + excess)) / 2
            for excess, odds in VARIANCE_EXCESS.items()
        ]
        likelihood = np.logaddexp(*each).sum(axis=(1, 2))
        used = 1 - 1 / gain[np.argmax(likelihood + log_prior)]
        freedom = (used.sum(axis=1) @ self._count) ** 2 / (
            (used**2).sum(axis=1) @ self._count + 1e-300
        )
        posterior = softmax(log_prior + likelihood / (1 + freedom / VARIANCE_MOST_FREEDOM))
        variance = float(np.interp(posterior @ cost, cost, variances)) if cost.any() else 0.0
        step, component.variance = variance - component.variance, variance
        self._prior = self._prior + step * columns @ columns.T
        if not -0.999 < (step * seen).min() <= (step * seen).max() < 1e5:
            self._refresh()  # Woodbury's formula would lose too many digits.
            return
        solved = solved @ turn
        moved = solved * (step / (1 + step * seen))[:, None]
        self.gram -= moved @ solved.transpose(0, 2, 1)
        self.score -= moved @ score
