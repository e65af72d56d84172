"""The model of one problem: its prior, and its mean as a function of the state."""

import math
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import logit

from xr_changepoint._types import Array
from xr_changepoint.paper.geometry import Basis, Geometry
from xr_changepoint.paper.lags import LagProcess
from xr_changepoint.paper.noise import SeparableNoise, split_time
from xr_changepoint.paper.observations import Observations
from xr_changepoint.paper.priors import with_defaults
from xr_changepoint.paper.problem import Problem
from xr_changepoint.paper.state import LAG, State
from xr_changepoint.paper.step import Sizes, step_curves, step_table

_VARIANCE_SIGNS = {"equal": 0, "increase": 1, "decrease": -1}


class Model:
    """The parts of a problem that do not change while it is sampled."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.layout = problem, problem.layout
        self.geometry, self.record = Geometry(self.layout), Observations(problem, self.layout)
        self.n_places, self.n_steps = self.record.data.shape
        self.variance_sign = _VARIANCE_SIGNS[problem.variance]
        #: Whether a state has `State.extra`.
        self.has_extra = self.record.has_gaps or self.variance_sign != 0
        self.priors = priors = with_defaults(
            problem.priors,
            self.record.centre,
            self.record.scale,
            self.n_steps,
            self.geometry.diameter,
        )
        self.decays = (priors.lag_decay, priors.shift_decay, priors.slope_decay)
        self.front = LagProcess(problem, self.geometry, self.record.observed, priors)
        self.sizes = Sizes(priors, problem.slope)
        chance = priors.no_change if problem.changed is None else 1.0 - problem.changed
        chance = 1 / (self.front.allowed.sum() + 1) if chance == "uniform" else chance
        #: The prior odds of a change.
        self.log_odds = -float(logit(chance))
        self.table = step_table(np.eye(self.n_steps))

    def _noise_across(self, regressors: Array) -> SeparableNoise:
        return SeparableNoise(self.geometry, split_time(regressors), self.priors, self.record)

    @cached_property
    def noise(self) -> SeparableNoise:
        return self._noise_across(self.record.regressors)

    @cached_property
    def whole_noise(self) -> SeparableNoise:
        """`noise` over all of time, the directions of the free regressors included."""
        return self._noise_across(self.record.regressors[:, :0])

    def decay(self, state: State, field: int) -> float:
        return self.decays[field][state.decay_index[field]]

    def basis(self, state: State, field: int) -> Basis:
        """Eigenbasis of a field's prior correlation."""
        return self.geometry.basis(self.decay(state, field))

    def signal(self, state: State) -> Array:
        """(N, M) the change, step by step."""
        return step_curves(self.table, self.front.onsets(state), *self.sizes.coefficients(state))

    @cached_property
    def _noisier_by_onset(self) -> Array:
        after = np.arange(self.n_steps) >= np.arange(self.n_steps + 1)[:, None]
        return np.where(after, self.variance_sign > 0, self.variance_sign < 0)

    def noisier(self, state: State) -> Array:
        """(N, M) where the data have the extra variance."""
        return self._noisier_by_onset.take(self.front.onsets(state), axis=0) & ~self.record.missing

    def complete_data(self, state: State) -> Array:
        """(N, M) the data with gaps imputed and the extra noise taken out."""
        if not self.has_extra:
            return self.record.data
        return self.record.data - state.extra * (self.record.gaps | self.noisier(state))

    def draw_change(
        self, state: State, rng: np.random.Generator, weights: Array | None = None
    ) -> State:
        """`state` with a change from the prior, its start drawn by `weights`.

        The effects and the noise are kept. The draw may be one that the front refuses.
        """
        front = self.front
        cumulative = np.cumsum(front.start_weights if weights is None else weights)
        start = float(np.searchsorted(cumulative, rng.random() * cumulative[-1], side="right"))
        index = rng.integers([len(values) for values in self.decays])
        bases = [self.geometry.basis(v[i]) for v, i in zip(self.decays, index, strict=True)]
        fields = np.array([basis.draw(rng) for basis in bases])
        beta = front.beta_mean + front.beta_sd * rng.standard_normal(len(front.beta_sd))
        variance = self.priors.lag_variance.scale / rng.gamma(self.priors.lag_variance.shape)
        fields[LAG] = front.lags @ beta + math.sqrt(variance) * fields[LAG]
        return state.replace(
            changed=True,
            start=start,
            fields=fields,
            beta=beta,
            lag_variance=variance,
            decay_index=index,
            spread=self.priors.max_spread * rng.random(2),
        )


#: Each task brings a copy of its problem, so a process remembers the last few models.
model_of = lru_cache(4)(Model)
