"""The effect's prior in time: one of many courses, plus smooth departures from it."""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from xr_changepoint._types import Array
from xr_changepoint.core import Event
from xr_changepoint.core.sphere import matern
from xr_changepoint.model.courses import Course, courses
from xr_changepoint.model.effect.time_basis import TimeBasis
from xr_changepoint.model.effect.variances import (
    Component,
    VarianceComponents,
    covariance_of,
    root_of,
)
from xr_changepoint.model.priors import (
    COURSE_DEPARTURES,
    COURSE_FINENESS,
    MOST_ENLARGED,
    NOISE_MARGIN,
    OWN_COURSE_POWER,
)


def precisions(gram: Array, columns: Array) -> Array:
    """(B, C) the diagonals of X'GX, for (B, J, J) G and (J, C) X."""
    columns = columns.astype(np.float32)
    return np.stack([np.einsum("jc,jc->c", one @ columns, columns) for one in gram.astype("f4")])


class TimePrior:
    """A mixture over courses and starts, in which every part of the field takes the same one."""

    def __init__(
        self, basis: TimeBasis, starts: Array, event: Event, horizon: int, steps_per_year: float
    ) -> None:
        """`starts` are the `event`'s that are tried. No data come from step `horizon` on."""
        self.basis, self._starts, self._horizon = basis, starts, horizon
        self._year, self._seasons = max(steps_per_year, 1.5), steps_per_year >= 4
        table = courses(steps_per_year, horizon - int(starts[0]), COURSE_FINENESS, event.response)
        self._may_last = event.response in (None, "step")
        self._courses, odds = list(table), event.start_prior[starts]
        self._date = event.step if event.step in starts else None
        curves = np.hstack([one.at(basis.sample, starts, steps_per_year, horizon) for one in table])
        peak = np.abs(curves[basis.sample < horizon]).max(axis=0)
        self._index = np.flatnonzero(peak > 1e-12)
        self._curves = curves[:, self._index] / peak[self._index]
        self._log_prior = np.log(np.outer(list(table.values()), odds)).ravel()[self._index]
        #: (J, C) each course, at the size that it has in the prior, and its probability.
        self.columns = basis.projection @ self._curves
        self.probability = softmax(self._log_prior)
        self._log_likelihood = np.zeros(len(self._index))
        self.departures: list[Component] = []
        self._sizes = np.ones(len(self._index))

    def course(self, index: int) -> tuple[Course, int]:
        """One of the `columns`, and its start."""
        course, start = divmod(int(self._index[index]), len(self._starts))
        return self._courses[course], int(self._starts[start])

    def root(self) -> Array:
        """(J, r) the prior with the mixture replaced by the Gaussian of the same covariance."""
        return root_of(self._components())

    def loose_root(self) -> Array:
        """The same with only a fraction of what was learnt, in case a faint effect misled it."""
        logs = self._log_prior + OWN_COURSE_POWER * self._log_likelihood
        course = Component(self.columns * np.sqrt(softmax(logs)), 1, 1, 1.0)
        rest = [replace(one, variance=max(one.variance, one.share**2)) for one in self.departures]
        return root_of([course, *rest])

    def _components(self) -> list[Component]:
        return [Component(self.columns * np.sqrt(self.probability), 1, 1, 1.0), *self.departures]

    def weigh(self, log_likelihood: Array) -> None:
        """Set the probability of each course, and shape the departures to them."""
        self._log_likelihood = log_likelihood
        self.probability = softmax(self._log_prior + log_likelihood)
        before = [one.variance for one in self.departures]
        self.departures = self._departures()
        for one, variance in zip(self.departures, before, strict=False):
            one.variance = variance

    def update(self, log_likelihood: Array) -> None:
        """`weigh` further evidence beside the last."""
        self.weigh(self._log_likelihood + log_likelihood)

    def learn(self, gram: Array, score: Array, votes: Array) -> None:
        """From (K, J, J) and (K, J) products of series whose prior this is, with unit noise.

        Each counts for its share of one vote: a weighted likelihood.
        """

        def given(components: list[Component]) -> VarianceComponents:
            return VarianceComponents(
                gram, (score * np.sqrt(votes)[:, None])[..., None], votes, covariance_of(components)
            )

        # Every course is sized to be seen equally well, so that none gains by being faint.
        seen = np.einsum("jc,jc->c", gram[votes.argmax()] @ self.columns, self.columns)
        sizes = np.sqrt(self.probability @ seen / np.maximum(seen, 1e-6 * seen.max() + 1e-300))
        sizes = np.minimum(sizes, MOST_ENLARGED / self._sizes)
        self._sizes *= sizes
        self._curves, self.columns = self._curves * sizes, self.columns * sizes
        # Beside departures of its own size, the best course would be whatever they cannot make.
        modest = [replace(one, variance=min(one.variance, 0.5**2)) for one in self.departures]
        fit = given(modest)
        precision = np.maximum(precisions(fit.gram, self.columns), 0)
        gains = (fit.score[..., 0] @ self.columns) ** 2 / (1 + precision)
        logs = gains - votes[:, None] * np.log1p(precision)
        self.weigh(logs.sum(axis=0) / 2 / NOISE_MARGIN)
        course = Component(root_of(self._components()[:1], 1e-4), 1, 1, 1.0)
        fit = given([course, *self.departures])
        for one in (course, *self.departures, course):
            fit.update(one, one.columns, 1.0)
        # The course stays the unit, or departures that outgrew it would leave it too small a prior.
        unit = np.sqrt(max(course.variance, 1))
        self._curves, self.columns = self._curves * unit, self.columns * unit
        for one in self.departures:
            one.columns, one.variance = one.columns * unit, one.variance / unit**2

    def _departures(self) -> list[Component]:
        """Gaussian processes under envelopes, with a length scale that grows with their age."""
        steps, year = self.basis.sample, self._year
        envelope = np.sqrt(self._curves**2 @ self.probability)
        # Some places may begin a step before the course that suits most.
        envelope = np.maximum(envelope, np.append(envelope[1:] * (np.diff(steps) == 1), 0))
        size = envelope[steps < self._horizon].max()
        starts = self._starts[self._index % len(self._starts)]
        start = np.quantile(starts, 0.1, weights=self.probability, method="inverted_cdf")
        # The main course may be a late one, such as a winter's, and must not cut off the rest.
        start = start if self._date is None else min(start, self._date)
        since, early = (np.maximum(steps - first + 0.5, 0) for first in (start, self._starts[0]))
        quarter, lag = max(year / 4, 1), steps[:, None] - steps
        # Nothing new happens after the next event has begun.
        age = np.log1p(np.minimum(since, self._horizon - start) / quarter)
        apart = age[:, None] - age
        kernels = {
            "slow": (envelope, matern(apart)),
            "quick": (envelope, matern(apart / 0.3)),
            "from step to step": (envelope, matern(lag / 1.5)),
            "lingering": (
                size * -np.expm1(-since / quarter) * np.exp(-since / year / 2),
                matern(apart / 0.6),
            ),
            "lasting": (size * -np.expm1(-since / year), matern(apart / 0.6)),
            "early": (
                size * -np.expm1(-2 * early / quarter) * np.exp(-early / year),
                matern(lag / quarter),
            ),
        }
        if not self._may_last:
            del kernels["lasting"]
        if self._seasons:
            seasons = np.exp(-2 * np.sin(np.pi * lag / year) ** 2)
            kernels["seasonal"] = envelope, seasons * matern(apart / 3)
        main = self.columns @ self.probability
        main /= np.linalg.norm(main)
        departures = []
        for name, (shape, kernel) in kernels.items():
            weighted = self.basis.projection * shape
            # Without their part along the course, whose size is the prior in space's to set.
            weighted = weighted - np.outer(main, main @ weighted) * (len(main) > 1)
            values, vectors = np.linalg.eigh(weighted @ kernel @ weighted.T)
            kept = values >= 1e-4 * values[-1]
            prior_shape, share = COURSE_DEPARTURES[name]
            columns = vectors[:, kept] * np.sqrt(np.maximum(values[kept], 0))
            departures.append(Component(columns, prior_shape, share, share**2))
        return departures
