"""The model of one problem: its data, its prior, and its mean as a function of the state."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import logit

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import vector_kernel
from xr_changepoint.paper.geometry import Basis
from xr_changepoint.paper.lags import LagProcess
from xr_changepoint.paper.noise import SeparableNoise
from xr_changepoint.paper.priors import with_defaults
from xr_changepoint.paper.problem import Problem
from xr_changepoint.paper.state import LAG, SHIFT, SLOPE, State


def step_table(basis: Array) -> Array:
    """(M + 1, 2, K) a unit shift and a unit slope in a temporal `basis` (M, K), by their onset.

    The slope counts the affected steps: 1, 2, and so on. The last onset, M, is no change.
    """
    shift = np.vstack([0 * basis[0], basis[::-1]]).cumsum(axis=0)
    return np.ascontiguousarray(np.stack([shift, shift.cumsum(axis=0)], axis=1)[::-1])


@vector_kernel
def step_curves(table: Array, onsets: Array, shift: Array, slope: Array) -> Array:
    """(N, K) the change at each place, from a `step_table`."""
    out = np.empty((len(onsets), table.shape[2]))
    for s, onset in enumerate(onsets):
        for k in range(table.shape[2]):
            out[s, k] = shift[s] * table[onset, 0, k] + slope[s] * table[onset, 1, k]
    return out


class Model:
    """The parts of a problem that do not change while it is sampled.

    Arrays over places follow the geometry. A masked cell of a ring is a place whose data are all
    imputed, and it changes like any other, so that the mean stays smooth.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.geometry = problem, problem.geometry
        self.n_places, self.n_steps = self.geometry.size, problem.values.shape[1]
        values = np.full((self.n_places, self.n_steps), np.nan)
        values[self.geometry.position] = problem.values
        self.data, self.missing = np.nan_to_num(values), np.isnan(values)
        self.observed, empty = ~self.missing.all(axis=1), self.missing.all(axis=0)
        given = [part for part in (problem.covariates, problem.baseline) if part is not None]
        self.n_given = sum(part.shape[1] for part in given)
        self.n_covariates = 0 if problem.covariates is None else problem.covariates.shape[1]
        #: (M, R) series with a free coefficient at each place: the given ones, and then one for
        #: each empty step, which removes it exactly and leaves only the `gaps` to impute.
        self.regressors = np.hstack([*given, np.eye(self.n_steps)[:, empty]])
        self.gaps = self.missing & ~empty
        self.variance_sign = {"equal": 0, "increase": 1, "decrease": -1}[problem.variance]
        #: Whether a state has `State.extra`.
        self.has_extra = bool(self.gaps.any() or self.variance_sign)
        self.priors = priors = with_defaults(problem.priors, problem.values, self.geometry.diameter)
        self.decays = (priors.lag_decay, priors.shift_decay, priors.slope_decay)
        effects = [(one.mean, one.sd) for one in (priors.level, priors.gamma0, priors.gamma1)]
        self.effect_mean, self.effect_sd = np.array(effects, float).T
        #: The rows of `State.fields` that the sizes depend on.
        self.size_fields = [SHIFT, SLOPE] if problem.slope else [SHIFT]
        self.front = LagProcess(problem, self.geometry, self.observed, priors)
        self.noise = SeparableNoise(self.geometry, self.regressors, priors)
        chance = priors.no_change if problem.changed is None else 1.0 - problem.changed
        chance = 1 / (self.front.allowed.sum() + 1) if chance == "uniform" else chance
        #: The prior odds of a change.
        self.log_odds = -float(logit(chance))
        self._table = step_table(np.eye(self.n_steps))
        self._noisier_by_onset = self.variance_sign * (self._table[:, 0] - 0.5) > 0

    def decay(self, state: State, field: int) -> float:
        return self.decays[field][state.decay_index[field]]

    def basis(self, state: State, field: int) -> Basis:
        """Eigenbasis of a field's prior correlation."""
        return self.geometry.basis(self.decay(state, field))

    def coefficients(self, state: State) -> Array:
        """(2, N) the shift and the slope."""
        means = state.effects[1:] * [1, self.problem.slope]
        return means[:, None] * (1 + state.spread[:, None] * state.fields[SHIFT:])

    def signal(self, state: State) -> Array:
        """(N, M) the change, step by step."""
        return step_curves(self._table, self.front.onsets(state), *self.coefficients(state))

    def noisier(self, state: State) -> Array:
        """(N, M) where the data have the extra variance."""
        return self._noisier_by_onset.take(self.front.onsets(state), axis=0) & ~self.missing

    def complete_data(self, state: State) -> Array:
        """(N, M) the data with gaps imputed and the extra noise taken out."""
        if not self.has_extra:
            return self.data
        return self.data - state.extra * (self.gaps | self.noisier(state))

    def draw_change(
        self, state: State, rng: np.random.Generator, weights: Array | None = None
    ) -> State:
        """`state` with a change from the prior, its start drawn by `weights`.

        The effects and the noise are kept. The draw may be one that the front refuses.
        """
        front = self.front
        cumulative = np.cumsum(front.start_weights if weights is None else weights)
        state = state.replace(
            changed=True,
            start=float(np.searchsorted(cumulative, rng.random() * cumulative[-1], side="right")),
            beta=front.beta_mean + front.beta_sd * rng.standard_normal(len(front.beta_sd)),
            lag_variance=self.priors.lag_variance.scale / rng.gamma(self.priors.lag_variance.shape),
            decay_index=rng.integers([len(values) for values in self.decays]),
            spread=self.priors.max_spread * rng.random(2),
        )
        fields = np.array([self.basis(state, field).draw(rng) for field in (LAG, SHIFT, SLOPE)])
        fields[LAG] = front.lags @ state.beta + math.sqrt(state.lag_variance) * fields[LAG]
        return state.replace(fields=fields)


#: Each task brings a copy of its problem, so a process remembers the last few models.
model_of = lru_cache(4)(Model)
