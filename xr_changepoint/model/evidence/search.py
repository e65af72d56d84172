"""The evidence for a change at any date, as a mean over courses and over averages of the field."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from xr_changepoint._types import Array
from xr_changepoint.core.event import Response
from xr_changepoint.core.least_squares import orthonormal, running_means, without
from xr_changepoint.model.courses import courses, curves_of
from xr_changepoint.model.evidence.averages import averages
from xr_changepoint.model.evidence.factors import Gains, log_factors
from xr_changepoint.model.noise.context import NoiseContext
from xr_changepoint.model.noise.family import Knowledge
from xr_changepoint.model.noise.outliers import with_light_tails
from xr_changepoint.model.noise.season import evened
from xr_changepoint.model.priors import (
    SEARCH_AFTER_A_DATE,
    SEARCH_BEFORE_A_DATE,
    SEARCH_COARSENESS,
    SEARCH_FIRST_STARTS,
    SEARCH_LEADING,
    SEARCH_MOST_STARTS,
    SEARCH_SCREENED,
    STORM_WINDOW,
)


@dataclass(frozen=True, eq=False)
class Search:
    """Averages of one field, each with its own noise.

    Each gives a Bayes factor, whose mean is at most 1 if nothing changed. So is their weighted
    mean, however the averages depend on each other: they are e-values, in the sense of Vovk and
    Wang (2021), Annals of Statistics 49(3), 1736-1754.
    """

    noise: NoiseContext
    #: (K, N) the averages, their log prior odds, and their (K, M) series.
    weights: Array
    log_odds: Array
    series: Array
    known: Knowledge
    response: Response = None

    @classmethod
    def of(
        cls, values: Array, noise: NoiseContext, origin: int | None, response: Response = None
    ) -> "Search":
        """`values` are the panel's with their gaps filled."""
        residual = noise.residual(values, values.T[:, :0])
        weights, log_odds = averages(noise.panel.places, residual, noise.window, origin)

        def knowledge(within: NoiseContext, some: Array) -> Knowledge:
            return within.knowledge(lambda record, seen: prepared(some @ record, seen, within))

        series = prepared(weights @ values, noise.seen, noise)
        # Averages that span the range of memories stand for all.
        slow = running_means(series, noise.window).var(axis=1) / (series.var(axis=1) + 1e-300)
        rows = thinned(np.argsort(slow), SEARCH_SCREENED)
        noise = noise.narrowed(series[rows], knowledge(noise, weights[rows]))
        return cls(noise, weights, log_odds, series, knowledge(noise, weights), response)

    def among(self, rows: Array) -> "Search":
        """On some of the averages, with the odds that they have among all."""
        parts = self.weights[rows], self.log_odds[rows], self.series[rows]
        return Search(self.noise, *parts, self.known.among(rows), self.response)

    def leading(self, order: Array) -> "Search":
        """On the few averages that give an effect its first course."""
        return self.among(order[:4])

    def in_record(self, record: Array, seen: Array) -> "Search":
        """The same search in a record of noise alone, judged by the other records."""
        series, family = prepared(self.weights @ record, seen, self.noise), self.noise.on(seen)
        known = Knowledge(
            self.known.log_weight + family.log_determinant[:, None] / 2,
            np.maximum(self.known.squares - family.squares(series.T), 0),
            self.known.dof - family.dof,
        )
        return replace(self, series=series, known=known)

    @cached_property
    def _gains(self) -> Gains:
        return Gains(self.noise.family, self.series, self.known)

    def scores(self, starts: Array, seen: Array | None = None) -> Array:
        """(start, K) each average's log Bayes factor at each start, plus its log prior odds."""
        family = self.noise.family if seen is None else self.noise.on(seen)
        panel, year = self.noise.panel, self.noise.panel.steps_per_year
        prior = courses(year, panel.n_steps, SEARCH_COARSENESS, self.response)
        odds, parts = np.log(list(prior.values()))[:, None, None], []
        gains = (
            self._gains if family is self.noise.family else Gains(family, self.series, self.known)
        )
        # A few starts at a time, so that memory stays linear in the record's length.
        count = max(6000 // (len(self.series) + len(family.steps) // 8), 1)
        for curves in curves_of(list(prior), family.steps, starts, year, count):
            logs = log_factors(gains.of(curves)).reshape(-1, len(prior), len(self.series))
            parts.append(logsumexp(logs.swapaxes(0, 1) + odds, axis=0))
        return np.vstack(parts) - logsumexp(odds) + self.log_odds

    def weigh(self, prior: Array) -> tuple[float, Array, Array]:
        """The log Bayes factor, the start's posterior (M,), and the averages from best to worst."""
        allowed, year = np.flatnonzero(prior), self.noise.panel.steps_per_year
        shares = np.linspace(0.005, 0.995, SEARCH_FIRST_STARTS)
        starts = np.searchsorted(np.cumsum(prior) / prior.sum(), shares)
        # Nor is any part of the window skipped, in the first years after a date or without one.
        dated = prior.max() >= 0.5 * prior.sum()
        date = prior.argmax() if dated else allowed[0]
        lattice = allowed[allowed >= date][:: max(round(year / 2), 1)]
        lattice = lattice[:SEARCH_AFTER_A_DATE] if dated else thinned(lattice, SEARCH_MOST_STARTS)
        if date > allowed[0]:
            early = np.geomspace(1, date - allowed[0], SEARCH_BEFORE_A_DATE).round().astype(int)
            lattice = np.union1d(lattice, date - early)
        starts = lattice if len(lattice) >= SEARCH_FIRST_STARTS else np.union1d(starts, lattice)
        starts = np.union1d(starts, prior.argmax())
        scores = self.scores(starts)
        order = np.argsort(-logsumexp(_over_prior(scores, starts, prior), axis=0))
        leading, rest = self.among(order[:SEARCH_LEADING]), scores[:, order[SEARCH_LEADING:]]
        other = logsumexp(_over_prior(rest, starts, prior)) if rest.size else -np.inf
        logs = logsumexp(scores[:, order[:SEARCH_LEADING]], axis=1, keepdims=True)
        while True:
            best = starts[np.argmax(logs[:, 0])]
            reach = max(np.sort(np.abs(starts - best))[:3].max(), 4)
            nearby = thinned(allowed[np.abs(allowed - best) <= reach], 9)
            if not len(added := np.setdiff1d(nearby, starts)):
                break
            starts = np.append(starts, added)
            logs = np.vstack([logs, logsumexp(leading.scores(added), axis=1, keepdims=True)])
        with np.errstate(divide="ignore"):
            joint = logs[_nearest(starts, len(prior)), 0] + np.log(prior / prior.sum())
        return float(np.logaddexp(logsumexp(joint), other)), np.exp(joint - logsumexp(joint)), order


def thinned(steps: Array, count: int) -> Array:
    """Up to `count` of the steps, evenly spread."""
    return steps[np.linspace(0, len(steps) - 1, min(count, len(steps))).round().astype(int)]


def prepared(averaged: Array, seen: Array, noise: NoiseContext) -> Array:
    """(K, M) averages without their regressors, even through the year and with light tails."""
    steps, out = np.flatnonzero(seen), np.zeros(averaged.shape)
    span, since = slice(steps[0], steps[-1] + 1), steps - noise.start
    left = without(averaged[:, span], orthonormal(noise.panel.regressors[span] * seen[span, None]))
    series = evened(left * seen[span], seen[span], noise.panel.steps_per_year)[:, seen[span]]
    out[:, steps] = with_light_tails(series, (since < -2) | (since > STORM_WINDOW))
    return out


def _nearest(starts: Array, n_steps: int) -> Array:
    order = np.argsort(starts)
    return order[np.searchsorted((starts[order][1:] + starts[order][:-1]) / 2, np.arange(n_steps))]


def _over_prior(scores: Array, starts: Array, prior: Array) -> Array:
    """Plus the log prior of all the steps that each start stands for."""
    shares = np.bincount(_nearest(starts, len(prior)), prior, len(starts)) / prior.sum()
    return scores + np.log(np.maximum(shares, 1e-300))[:, None]
