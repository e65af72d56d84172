"""The model of one problem: its prior, and its mean as a function of the state."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.model.compiled import kernel
from xr_changepoint.model.geometry import Basis, Geometry, lay_out
from xr_changepoint.model.noise import Noise, Scale, SeparableNoise, SpectralNoise
from xr_changepoint.model.priors import with_defaults
from xr_changepoint.model.problem import Problem
from xr_changepoint.model.response import curves, form_of, tabulate
from xr_changepoint.model.state import LAG, SHIFT, SLOPE, State
from xr_changepoint.model.time_basis import split_time

NOISE_MODELS: dict[str, Callable[..., Noise]] = {
    "separable": SeparableNoise,
    "spectral": SpectralNoise,
}
_VARIANCE_SIGNS = {"equal": 0, "increase": 1, "decrease": -1}


class Model:
    """Everything about a problem that does not change while it is sampled.

    Arrays over places are in the operator's layout, masked cells of rings included. Those are
    places whose data are all imputed: they change like any other, so that the mean stays smooth.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.layout = lay_out(problem.lat, problem.lon, problem.operator)
        self.geometry = Geometry(self.layout)
        self.n_places, self.n_steps = self.geometry.size, problem.values.shape[1]
        self.is_pulse = problem.response == "pulse"
        self.variance_sign = _VARIANCE_SIGNS[problem.variance]
        self._place_data()
        self.scale = float(np.nanstd(problem.values))
        self.priors = with_defaults(
            problem.priors,
            centre=float(np.nanmean(problem.values)),
            scale=self.scale,
            n_steps=self.n_steps,
            year=problem.steps_per_year,
            diameter=self.geometry.diameter,
            pulse=self.is_pulse,
        )
        self.decays = (self.priors.lag_decay, self.priors.shift_decay, self.priors.slope_decay)
        #: The coefficient fields that the mean depends on.
        self.size_fields = (SHIFT, SLOPE) if problem.slope else (SHIFT,)
        self._place_lags()
        self._lag_designs: dict[int, tuple[Array, Array]] = {}
        self._set_effect_priors()
        self.start_weights = start_weights(problem)
        #: Whether each of the M + 1 values may be the earliest onset.
        self.allowed = np.append(self.start_weights > 0, False)
        chance = self.priors.no_change
        chance = 1 / (self.allowed.sum() + 1) if chance == "uniform" else chance
        self.log_odds = math.log((1 - chance) / chance) if chance > 0 else math.inf

    def _place_data(self) -> None:
        problem = self.problem
        values = np.full((self.n_places, self.n_steps), np.nan)
        values[self.layout.position] = problem.values
        self.missing = np.isnan(values)
        self.data = np.nan_to_num(values, copy=False)
        self.observed = ~self.missing.all(axis=1)
        # A free coefficient for each empty step removes it exactly, with nothing to impute.
        empty = np.flatnonzero(self.missing.all(axis=0))
        dummies = (np.arange(self.n_steps)[:, None] == empty).astype(float)
        given = [part for part in (problem.covariates, problem.baseline) if part is not None]
        #: (M, R) series with a free coefficient at each place, covariates first.
        self.regressors = np.hstack([*given, dummies])
        self.n_covariates = 0 if problem.covariates is None else problem.covariates.shape[1]
        self.n_given_regressors = sum(part.shape[1] for part in given)
        self.gaps = self.missing.copy()
        self.gaps[:, empty] = False
        self.has_gaps = bool(self.gaps.any())
        self.has_extra = self.has_gaps or self.variance_sign != 0

    def _place_lags(self) -> None:
        """Absolute lags from the origin, each divided by its standard deviation."""
        origin, single = self.problem.origin, self.observed.sum() == 1
        self.origin = None if origin is None else int(self.layout.position[origin])
        #: The place whose lag is zero, as in the paper, or -1. A pulse has none: beside smooth
        #: noise one place that leads all its neighbours would be a spike that no data support.
        self.pinned = int(np.argmax(self.observed)) if single else -1
        self.lag_scale = np.full(2, np.nan)
        lags = np.zeros((self.n_places, 2))
        if self.origin is not None:
            if not self.is_pulse:
                self.pinned = self.origin
            lat, lon = self.geometry.lat, self.geometry.lon
            east = (lon - lon[self.origin] + 180) % 360 - 180
            lags = np.abs(np.column_stack([east, lat - lat[self.origin]]))
            spread = lags[self.observed].std(axis=0)
            self.lag_scale = np.where(spread > 1e-6, spread, np.nan)
        #: Whether the start can move while every arrival stays where it is.
        self.slides = self.is_pulse and self.pinned < 0
        used = np.isfinite(self.lag_scale)
        self.lags = np.ascontiguousarray(lags[:, used] / self.lag_scale[used])
        self.beta_names = [
            name for name, u in zip(("beta_lon", "beta_lat"), used, strict=True) if u
        ]
        chosen = [getattr(self.priors, name) for name in self.beta_names]
        self.beta_mean = np.array([prior.mean for prior in chosen], dtype=float)
        self.beta_sd = np.array([prior.sd for prior in chosen], dtype=float)

    def _set_effect_priors(self) -> None:
        chosen = [self.priors.level, self.priors.gamma0, self.priors.gamma1]
        self.effect_mean = np.array([prior.mean for prior in chosen], dtype=float)
        self.effect_sd = np.array([prior.sd for prior in chosen], dtype=float)
        #: A pulse's decay does the work of gamma1.
        self.has_gamma1 = self.problem.slope and not self.is_pulse
        shapes = [self.priors.rise, self.priors.decay] if self.is_pulse else []
        self.shape_mean = np.log([prior.median for prior in shapes])
        self.shape_sd = np.array([prior.log_sd for prior in shapes])

    def _noise_across(self, regressors: Array) -> Noise:
        quiet = 1.0
        if not self.problem.standardised:
            steps = np.diff(self.problem.values[:, ~self.missing.all(axis=0)]) ** 2 / 2
            quiet = float(np.nanmean(steps)) if np.isfinite(steps).any() else self.scale**2
        scale = Scale(self.scale**2, quiet, self.problem.standardised)
        return NOISE_MODELS[self.problem.noise](
            self.geometry, split_time(regressors), self.priors, scale
        )

    @cached_property
    def noise(self) -> Noise:
        return self._noise_across(self.regressors)

    @cached_property
    def whole_noise(self) -> Noise:
        """`noise` over all of time, the directions of the free regressors included."""
        return self._noise_across(self.regressors[:, :0])

    def basis(self, state: State, field: int) -> Basis:
        """Eigenbasis of a field's prior correlation."""
        return self.geometry.basis(self.decays[field][state.decay_index[field]])

    def arrival(self, state: State) -> Array:
        """When the change reaches each place, in steps; M if it does not."""
        if not state.changed:
            return np.full(self.n_places, float(self.n_steps))
        return _arrival(float(state.start), state.fields[LAG], self.pinned, self.n_steps)

    def coefficient_map(self, state: State) -> tuple[Array, Array]:
        """Offsets and scales that turn the two unit fields into the two coefficients."""
        gamma0 = state.effects[1]
        if self.has_gamma1:
            return state.effects[1:], state.effects[1:] * state.spread
        tilt = gamma0 * state.spread[1] if self.problem.slope else 0.0
        return np.array([gamma0, 0.0]), np.array([gamma0 * state.spread[0], tilt])

    def coefficients(self, state: State) -> Array:
        """(2, N) coefficients of the response's two curves."""
        offset, scale = self.coefficient_map(state)
        return offset[:, None] + scale[:, None] * state.fields[SHIFT:]

    def signal(self, state: State) -> Array:
        """(N, M) the change, step by step."""
        form = form_of(state.shape)
        table = tabulate(form, np.eye(self.n_steps)) if self.is_pulse else self._step_table
        return curves(table, form, self.arrival(state), *self.coefficients(state))

    @cached_property
    def _step_table(self) -> Array:
        return tabulate(form_of(np.zeros(0)), np.eye(self.n_steps))

    @cached_property
    def _noisier_by_onset(self) -> Array:
        after = np.arange(self.n_steps) >= np.arange(self.n_steps + 1)[:, None]
        return np.where(after, self.variance_sign > 0, self.variance_sign < 0)

    def noisier(self, arrival: Array) -> Array:
        """(N, M) where the data have the extra variance."""
        return self._noisier_by_onset.take(arrival.astype(int), axis=0) & ~self.missing

    def active_extra(self, state: State) -> Array:
        """`state.extra` where it is switched on, and zero elsewhere."""
        return state.extra * (self.gaps | self.noisier(self.arrival(state)))

    def complete_data(self, state: State) -> Array:
        """(N, M) the data with gaps imputed and the extra noise taken out."""
        return self.data - self.active_extra(state) if self.has_extra else self.data

    def start_log_prior(self, start: float) -> float:
        inside = 0 <= start < self.n_steps and self.allowed[int(start)]
        return math.log(self.start_weights[int(start)]) if inside else -math.inf

    def admits(self, state: State) -> bool:
        """Whether the earliest onset is one that the prior allows."""
        return not state.changed or bool(
            self.allowed[int(self.arrival(state)[self.observed].min())]
        )

    def lag_design(self, decay_index: int) -> tuple[Array, Array]:
        """The lags as whitened, uncorrelated regressors in a basis's modes, and their rotation.

        They are in units of beta's prior.
        """
        if decay_index not in self._lag_designs:
            basis = self.geometry.basis(self.decays[LAG][decay_index])
            design = np.zeros((self.n_places, 0))
            if self.beta_names:
                design = basis.to_modes(self.lags * self.beta_sd) / np.sqrt(basis.values)[:, None]
            rotation = np.linalg.eigh(design.T @ design)[1]
            self._lag_designs[decay_index] = design @ rotation, rotation
        return self._lag_designs[decay_index]

    def lag_log_prior(self, state: State) -> float:
        """Log density of the log lags given their parameters."""
        anomaly = state.fields[LAG] - self.lags @ state.beta
        return self.basis(state, LAG).log_density(anomaly, state.lag_variance)

    def draw_change(
        self, state: State, rng: np.random.Generator, weights: Array | None = None
    ) -> State:
        """`state` with a change from the prior, its start drawn by `weights`.

        The effects and the noise are kept. The draw may be one that `admits` refuses.
        """
        cumulative = np.cumsum(self.start_weights if weights is None else weights)
        start = float(np.searchsorted(cumulative, rng.random() * cumulative[-1], side="right"))
        index = rng.integers([len(values) for values in self.decays])
        bases = [self.geometry.basis(v[i]) for v, i in zip(self.decays, index, strict=True)]
        fields = np.array([basis.draw(rng) for basis in bases])
        beta = self.beta_mean + self.beta_sd * rng.standard_normal(len(self.beta_sd))
        variance = self.priors.lag_variance.scale / rng.gamma(self.priors.lag_variance.shape)
        fields[LAG] = self.lags @ beta + math.sqrt(variance) * fields[LAG]
        return state.replace(
            changed=True,
            start=start + rng.random() * self.is_pulse,
            fields=fields,
            beta=beta,
            lag_variance=variance,
            decay_index=index,
            spread=self.priors.max_spread * rng.random(2),
            shape=self.shape_mean + self.shape_sd * rng.standard_normal(len(self.shape_sd)),
        )

    def draw_admitted_change(self, state: State, rng: np.random.Generator) -> State:
        """An exact draw of the change from its prior."""
        while not self.admits(drawn := self.draw_change(state, rng)):
            pass
        return drawn


@kernel
def _arrival(start: float, log_lag: Array, pinned: int, n_steps: int) -> Array:
    out = np.empty(len(log_lag))
    for s in range(len(out)):
        lag = 0.0 if s == pinned else math.exp(min(log_lag[s], 30.0))
        out[s] = start + lag if start + lag < n_steps else n_steps
    return out


def start_weights(problem: Problem) -> Array:
    """Prior probability of each step as the start, given a change."""
    n_steps = problem.values.shape[1]
    given, known = problem.priors.tau0, problem.priors.fixed.get("tau0")
    weights = np.ones(n_steps) if given is None else np.array(given, dtype=float)
    if len(weights) != n_steps:
        raise InputError(
            f"priors.tau0 has {len(weights)} weights but the record has {n_steps} steps. "
            "Give one weight for each step."
        )
    steps = np.arange(n_steps)
    first, last = problem.window or (1, n_steps - 1)
    weights[(steps < max(first, 1)) | (steps > last)] = 0
    if known is not None:
        weights[steps != known] = 0
    if not weights.any():
        raise InputError(
            "No date is left for the earliest onset: the window and priors.tau0 must share a "
            "step after the record's first. Widen the window."
        )
    return weights / weights.sum()
