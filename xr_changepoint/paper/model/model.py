"""The model of one problem: its prior, and its mean as a function of the state."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.paper.model.front import Front
from xr_changepoint.paper.model.geometry import Basis, Geometry
from xr_changepoint.paper.model.noise.base import Noise
from xr_changepoint.paper.model.noise.separable import SeparableNoise
from xr_changepoint.paper.model.noise.spectral import SpectralNoise
from xr_changepoint.paper.model.priors import with_defaults
from xr_changepoint.paper.model.problem import Problem
from xr_changepoint.paper.model.record import Record
from xr_changepoint.paper.model.response.base import tables_in
from xr_changepoint.paper.model.response.tables import curves
from xr_changepoint.paper.model.sizes import Sizes
from xr_changepoint.paper.model.state import LAG, State
from xr_changepoint.paper.model.time_basis import split_time

NOISE_MODELS: dict[str, Callable[..., Noise]] = {
    "separable": SeparableNoise,
    "spectral": SpectralNoise,
}
_VARIANCE_SIGNS = {"equal": 0, "increase": 1, "decrease": -1}


class Model:
    """The parts of a problem that do not change while it is sampled."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.response = problem, problem.course
        self.layout = problem.layout
        self.geometry, self.record = Geometry(self.layout), Record(problem, self.layout)
        self.n_places, self.n_steps = self.record.data.shape
        self.variance_sign = _VARIANCE_SIGNS[problem.variance]
        #: Whether a state has `State.extra`.
        self.has_extra = self.record.has_gaps or self.variance_sign != 0
        self.priors = priors = with_defaults(
            problem.priors,
            centre=self.record.centre,
            scale=self.record.scale,
            n_steps=self.n_steps,
            diameter=self.geometry.diameter,
            max_spread=self.response.max_spread,
        )
        self.decays = (priors.lag_decay, priors.shift_decay, priors.slope_decay)
        shapes = self.response.shape_priors(problem.steps_per_year, self.n_steps)
        self.shape_names = list(shapes)
        chosen = [getattr(priors, name, None) or default for name, default in shapes.items()]
        self.shape_mean = np.log([prior.median for prior in chosen])
        self.shape_sd = np.array([prior.log_sd for prior in chosen])
        self.front = Front(problem, self.geometry, self.record.observed, priors)
        n_curves = len(self.response.curves(*np.exp(self.shape_mean))) if problem.slope else 1
        self.sizes = Sizes(priors, n_curves, self.response.has_trend)
        chance = priors.no_change
        chance = 1 / (self.front.allowed.sum() + 1) if chance == "uniform" else chance
        self.log_odds = math.log((1 - chance) / chance) if chance > 0 else math.inf
        #: The response over the steps themselves.
        self.table = tables_in(self.response, np.eye(self.n_steps))

    def _noise_across(self, regressors: Array) -> Noise:
        make = NOISE_MODELS[self.problem.noise]
        return make(self.geometry, split_time(regressors), self.priors, self.record)

    @cached_property
    def noise(self) -> Noise:
        return self._noise_across(self.record.regressors)

    @cached_property
    def whole_noise(self) -> Noise:
        """`noise` over all of time, the directions of the free regressors included."""
        return self._noise_across(self.record.regressors[:, :0])

    def decay(self, state: State, field: int) -> float:
        return self.decays[field][state.decay_index[field]]

    def basis(self, state: State, field: int) -> Basis:
        """Eigenbasis of a field's prior correlation."""
        return self.geometry.basis(self.decay(state, field))

    def anomaly(self, state: State, field: int) -> tuple[Array, float]:
        """A field less its prior mean, and its prior variance."""
        if field == LAG:
            return state.fields[LAG] - self.front.lags @ state.beta, state.lag_variance
        return state.fields[field], 1.0

    def signal(self, state: State) -> Array:
        """(N, M) the change, step by step."""
        arrival, (first, second) = self.front.arrival(state), self.sizes.coefficients(state)
        return curves(*self.table(state.shape), arrival, first, second)

    @cached_property
    def _noisier_by_onset(self) -> Array:
        after = np.arange(self.n_steps) >= np.arange(self.n_steps + 1)[:, None]
        return np.where(after, self.variance_sign > 0, self.variance_sign < 0)

    def noisier(self, arrival: Array) -> Array:
        """(N, M) where the data have the extra variance."""
        return self._noisier_by_onset.take(arrival.astype(int), axis=0) & ~self.record.missing

    def active_extra(self, state: State) -> Array:
        """`state.extra` where it is switched on, and zero elsewhere."""
        return state.extra * (self.record.gaps | self.noisier(self.front.arrival(state)))

    def with_extra(self, state: State, active: Array, standard: Array) -> State:
        """`state` with `active` where extras are on, and scaled `standard` normals elsewhere."""
        is_on = self.record.gaps | self.noisier(self.front.arrival(state))
        return state.replace(extra=np.where(is_on, active, state.extra_variance**0.5 * standard))

    def complete_data(self, state: State) -> Array:
        """(N, M) the data with gaps imputed and the extra noise taken out."""
        return self.record.data - self.active_extra(state) if self.has_extra else self.record.data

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
            start=start + rng.random() * front.continuous,
            fields=fields,
            beta=beta,
            lag_variance=variance,
            decay_index=index,
            spread=self.priors.max_spread * rng.random(2),
            shape=self.shape_mean + self.shape_sd * rng.standard_normal(len(self.shape_sd)),
        )
