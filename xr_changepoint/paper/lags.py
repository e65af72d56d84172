"""When the change arrives: the prior of its start and of each place's lag."""

import math
from typing import Any, NamedTuple

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import kernel, leaf
from xr_changepoint.paper.geometry import Geometry
from xr_changepoint.paper.priors import start_weights
from xr_changepoint.paper.problem import Problem
from xr_changepoint.paper.state import LAG, State


@leaf
def arrive(start: float, log_lag: float, is_pinned: bool, n_steps: int) -> float:
    """When the change reaches a place, in steps; M if it does not."""
    return min(start + (0.0 if is_pinned else math.exp(min(log_lag, 30.0))), float(n_steps))


@kernel
def _arrivals(start: float, log_lag: Array, pinned: int, n_steps: int) -> Array:
    out = np.empty(len(log_lag))
    for s in range(len(out)):
        out[s] = arrive(start, log_lag[s], s == pinned, n_steps)
    return out


class LagPrior(NamedTuple):
    """The log lags as a regression on the distances, at one decay, for compiled code."""

    hartley: Array
    #: The eigenvectors of their correlation, and the roots of its eigenvalues.
    vectors: Array
    scales: Array
    log_determinant: float
    #: (beta, N) the distances in those modes and in units of beta's prior, rotated to be
    #: uncorrelated; their sums of squares; and that rotation.
    design: Array
    strength: Array
    rotation: Array
    #: (N,) the log lags at beta's prior mean.
    trend: Array
    variance_shape: float
    variance_scale: float


class LagProcess:
    """Its lags are absolute distances from the origin, each divided by its standard deviation."""

    def __init__(self, problem: Problem, geometry: Geometry, observed: Array, priors: Any) -> None:
        self._geometry, self._observed, self._priors = geometry, observed, priors
        n_steps = problem.values.shape[1]
        self.start_weights = start_weights(priors, n_steps, problem.window or (1, n_steps - 1))
        #: Whether each of the M + 1 values may be the earliest onset.
        self.allowed = np.append(self.start_weights > 0, False)
        #: The place whose lag is zero, or -1.
        self.pinned = int(np.argmax(observed)) if observed.sum() == 1 else -1
        self.lag_scale, lags = np.full(2, np.nan), np.zeros((geometry.size, 2))
        if problem.origin is not None:
            origin, lat, lon = int(geometry.position[problem.origin]), geometry.lat, geometry.lon
            self.pinned = origin
            lags = np.abs(
                np.column_stack([(lon - lon[origin] + 180) % 360 - 180, lat - lat[origin]])
            )
            spread = lags[observed].std(axis=0)
            self.lag_scale = np.where(spread > 1e-6, spread, np.nan)
        used = np.isfinite(self.lag_scale)
        self.lags = np.ascontiguousarray(lags[:, used] / self.lag_scale[used])
        self.beta_names = np.array(["beta_lon", "beta_lat"])[used].tolist()
        self.beta_mean = np.array([getattr(priors, name).mean for name in self.beta_names], float)
        self.beta_sd = np.array([getattr(priors, name).sd for name in self.beta_names], float)
        self._regressions: dict[int, LagPrior] = {}

    def arrival(self, state: State) -> Array:
        """When the change reaches each place, in steps; M if it does not."""
        n_steps = len(self.start_weights)
        start = float(state.start if state.changed else n_steps)
        return _arrivals(start, state.fields[LAG], self.pinned, n_steps)

    def onsets(self, state: State) -> Array:
        """The first affected step at each place; M if there is none."""
        return self.arrival(state).astype(int)

    def walls(self, start: float, onsets: Array) -> tuple[Array, Array]:
        """The least and the greatest log lag that give each place its onset."""
        with np.errstate(divide="ignore"):
            low, high = np.log(np.maximum([onsets - start, onsets + 1 - start], 0.0))
        high[onsets == len(self.start_weights)] = np.inf
        if self.pinned >= 0:
            low[self.pinned], high[self.pinned] = -np.inf, np.inf
        return low, high

    def start_log_prior(self, start: float) -> float:
        inside = 0 <= start < len(self.start_weights) and self.allowed[int(start)]
        return math.log(self.start_weights[int(start)]) if inside else -math.inf

    def admits(self, state: State) -> bool:
        """Whether the earliest onset is one that the prior allows."""
        return not state.changed or self.allowed[int(self.arrival(state)[self._observed].min())]

    def regression(self, state: State) -> LagPrior:
        """At the state's decay."""
        if (index := int(state.decay_index[LAG])) not in self._regressions:
            basis = self._geometry.basis(self._priors.lag_decay[index])
            scales, variance = np.sqrt(basis.values), self._priors.lag_variance
            modes = [basis.to_modes(lags) / scales for lags in (self.lags * self.beta_sd).T]
            design = np.reshape(modes, (-1, len(scales)))
            strength, rotation = np.linalg.eigh(design @ design.T)
            self._regressions[index] = LagPrior(
                self._geometry.hartley, basis.vectors, scales, basis.log_determinant,
                rotation.T @ design, np.maximum(strength, 0), np.ascontiguousarray(rotation),
                self.lags @ self.beta_mean, float(variance.shape), float(variance.scale),
            )  # fmt: skip
        return self._regressions[index]

    def lag_log_prior(self, state: State) -> float:
        """Log density of the log lags given their parameters."""
        basis = self._geometry.basis(self._priors.lag_decay[state.decay_index[LAG]])
        return basis.log_density(state.fields[LAG] - self.lags @ state.beta, state.lag_variance)
