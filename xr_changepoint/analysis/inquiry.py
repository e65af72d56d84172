"""One member's evidence and free-form effect, each worked out when it is first needed."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from xr_changepoint._levels import FOUND, LOWER, UPPER
from xr_changepoint._types import Array
from xr_changepoint.analysis.options import Options
from xr_changepoint.analysis.problems import Setup, Subject
from xr_changepoint.effect import drivers
from xr_changepoint.effect.course import Course
from xr_changepoint.effect.life import Life, life_of
from xr_changepoint.effect.process import Process, fit_process
from xr_changepoint.evidence.search import Evidence, Search
from xr_changepoint.evidence.shapes import event_columns
from xr_changepoint.model.front import start_weights
from xr_changepoint.series.filling import filled
from xr_changepoint.series.local_noise import (
    alike,
    background_fit,
    log_likelihood,
    residuals,
    whitened,
)
from xr_changepoint.series.panel import Panel

_DRAWS, _MOST_DRAWS = 320, 1920
#: Steps from the search's best start that the effect tries as its own.
_OFFSETS = np.array([-24, -16, -12, -8, -6, -5, -4, -3, -2, -1, 0, 1, 2, 3])


@dataclass(frozen=True)
class Verdict:
    """Whether one event happened."""

    search: Search
    evidence: Evidence
    probability: float
    #: (M,) the prior of its start.
    prior: Array

    @property
    def found(self) -> bool:
        return self.probability > FOUND


class Inquiry:
    """Sizes are in the input's units, or log ratios where a name says "fitted"."""

    def __init__(self, setup: Setup, subject: Subject, options: Options, seed: int) -> None:
        self.setup, self.subject, self.options, self.seed = setup, subject, options, seed
        self.series, terms = subject.series, setup.terms
        self.year = subject.problems[0].steps_per_year
        self._weights = [start_weights(problem) for problem in subject.problems]
        self.panel = Panel(
            self.series.restored, self.series.places, terms.regressors, terms.drifts, self.year
        )

    def generator(self, purpose: int) -> np.random.Generator:
        """A stream of its own for each part, so that none depends on which others have run."""
        return np.random.default_rng([self.seed, purpose])

    @cached_property
    def values(self) -> Array:
        return filled(self.panel, self.generator(0))

    @cached_property
    def _replicates(self) -> list[Array]:
        rng = self.generator(5)
        return [filled(replace(self.panel, values=own), rng) for own in self.subject.replicates]

    @cached_property
    def suits_sampler(self) -> bool:
        """Whether the noise is as the sampler assumes, so that its finer evidence holds."""
        return alike(self.series.anomalies * self.series.scale[:, None], self.series.places.points)

    @cached_property
    def verdicts(self) -> list[Verdict]:
        return [self._verdict(event) for event in range(len(self._weights))]

    def _verdict(self, event: int) -> Verdict:
        panel, occasions, weights = self.panel, self.setup.occasions, self._weights[event]
        others = [
            event_columns(other.window[0], panel.n_steps, self.year, lasting=False)
            for other in occasions
            if other is not occasions[event]
        ]
        panel = replace(panel, regressors=np.hstack([panel.regressors, *others]))
        prior, origin = (
            occasions[event].start_prior(weights, self.year),
            self.subject.origins[event],
        )
        searches = [Search(panel, self.values, origin, self._replicates)]
        if self.options.variance != "equal":
            # A change in variance is a change in the mean size of the innovations.
            sizes = np.abs(whitened(residuals(panel.values, panel.background)))
            spread = replace(panel, values=sizes)
            searches.append(Search(spread, filled(spread, self.generator(0)), origin))
        found = [search.weigh(prior) for search in searches]
        logs = [own.log_bayes_factor for own in found]
        log_factor, best = float(np.logaddexp.reduce(logs) - np.log(len(logs))), np.argmax(logs)
        none = self.options.priors.no_change
        none = 1 / (np.count_nonzero(weights) + 1) if none == "uniform" else none
        probability = float(expit(log_factor + np.log((1 - none) / none))) if none else 1.0
        probability = round(probability, 6)  # No more is calibrated.
        evidence = replace(found[best], log_bayes_factor=log_factor)
        return Verdict(searches[best], evidence, probability, prior)

    @cached_property
    def physical(self) -> Panel:
        """The panel in the input's units, where the way back from a log is known."""
        values = self.series.physical
        return self.panel if values is None else replace(self.panel, values=values)

    @cached_property
    def processes(self) -> list[Process]:
        panel, options = self.physical, self.options
        values = self.values if panel is self.panel else filled(panel, self.generator(0))
        courses = [self._course(event) for event in range(len(self._weights))]
        origins = [origin for origin in self.subject.origins if origin is not None]
        count = int(np.clip(options.chains * (options.draws or 0), _DRAWS, _MOST_DRAWS))
        local = all(own.found and own.evidence.local for own in self.verdicts)
        return fit_process(panel, values, courses, origins, local, count, self.generator(1))

    def _course(self, event: int) -> Course:
        verdict, step = self.verdicts[event], self.setup.occasions[event].step
        prior, dated = verdict.prior, step is not None and verdict.prior[step] > 0
        # Without a finding, what is asked is what the data rule out at the event's own date.
        starts = np.array([step])
        if verdict.found or not dated:
            starts = verdict.evidence.best + _OFFSETS
            starts = starts[(starts > 0) & (starts < len(prior))]
            # An early start costs little, since the curve can stay near zero; a late one cuts it.
            likely = verdict.evidence.start[starts] > 0.02 * verdict.evidence.start.max()
            starts = starts[(prior[starts] > 0) & (likely | (starts < verdict.evidence.best))]
            if dated and step is not None and 0 < verdict.evidence.best - step <= self.year:
                starts = np.union1d(starts, [step])
        guess = min(verdict.evidence.best, starts[-1])
        stops = verdict.found and verdict.evidence.stopping > 0.5
        return Course(starts, prior[starts], guess, len(prior), self.year, stops)

    @cached_property
    def lives(self) -> list[Life]:
        return [life_of(own.curves, self.options.recovery_fraction) for own in self.processes]

    @cached_property
    def fitted_lives(self) -> list[Life]:
        """`lives` on the scale that was fitted: as log ratios after a log."""
        if self.series.normal is None:
            return self.lives
        left = self.physical.values - sum(own.curves.mean for own in self.processes)
        departure = background_fit(left, self.physical.terms)
        normal = np.where(np.isnan(self.series.normal), np.inf, self.series.normal)
        normal = np.maximum(normal + departure, 0.1 * normal).astype(np.float32)

        def life(process: Process) -> Life:
            def ratio(rows: slice, block: Array) -> Array:
                return np.log1p(np.maximum(block / normal[rows, None, process.curves.span], -0.99))

            return life_of(process.curves, self.options.recovery_fraction, ratio)

        return [life(process) for process in self.processes]

    def others(self, event: int) -> Array | float:
        """(N, M) the other events' mean effect, on the scale that was fitted."""
        rest = [index for index in range(len(self._weights)) if index != event]
        return sum((self.fitted_lives[index].mean for index in rest), 0.0)

    @cached_property
    def lag_weights(self) -> Array | None:
        """(3, covariate, lag) medians and bounds, NaN beyond a covariate's longest lag."""
        terms = self.setup.terms
        longest = max((len(own) for own in terms.lagged), default=1)
        if longest == 1:
            return None
        left = self.values - sum(life.mean for life in self.fitted_lives)
        out = np.full((3, len(terms.lagged), longest), np.nan)
        for index, lagged in enumerate(terms.lagged):
            draws = np.ones((1, 1))
            if len(lagged) > 1:
                own, rng = terms.positions(index), self.generator(3)
                draws = drivers.lag_weight_draws(self.panel, left, lagged, own, rng)
            out[:, index, : len(lagged)] = np.quantile(draws, [0.5, LOWER, UPPER], axis=0)
        return out

    @cached_property
    def covariate_draws(self) -> Array:
        """(draw, covariate, N) the effect of one unit of each covariate."""
        left = self.values - sum(life.mean for life in self.fitted_lives)
        count, rng = len(self.setup.terms.names), self.generator(6)
        return drivers.coefficient_draws(self.panel, left, count, self._spread(40), rng)

    @cached_property
    def deviance(self) -> tuple[float, float]:
        """That of the mean effect, and the effective number of parameters."""
        signal = sum(life.mean for life in self.fitted_lives)
        units = np.isfinite(self.panel.values).sum(axis=1) @ np.log(self.series.scale)
        at_mean = log_likelihood(self.panel, signal)
        drawn = np.mean([log_likelihood(self.panel, signal + own) for own in self._spread(2)])
        return -2 * (at_mean + units), max(2 * float(at_mean - drawn), 0.0)

    def _spread(self, count: int) -> Array:
        """(count, N, M) draws of all events' effect less its mean, on the scale that was fitted."""
        spread = np.zeros((count, *self.values.shape), np.float32)
        for process in self.processes:
            few = replace(process.curves, weights=process.curves.weights[:count])
            for rows, block in few.blocks():
                centred = block - process.curves.mean[rows, None, few.span]
                spread[:, rows, few.span] += centred.transpose(1, 0, 2)
        if self.series.normal is None:
            return spread
        total = sum(own.curves.mean for own in self.processes)
        normal = self.series.normal
        return np.nan_to_num(spread / np.maximum(normal + total, 0.1 * normal))
