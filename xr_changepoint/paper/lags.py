"""When the change arrives: the prior of its start and of each place's lag."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import kernel, leaf
from xr_changepoint.paper.geometry import Geometry
from xr_changepoint.paper.priors import start_weights
from xr_changepoint.paper.problem import Problem
from xr_changepoint.paper.state import LAG, State, with_entry
from xr_changepoint.paper.vecchia import conditionals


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
        #: Given the bytes of an order of the places. Each chain has its order.
        self.conditionals = lru_cache(8)(
            lambda order: conditionals(
                geometry, np.array(priors.lag_decay), np.frombuffer(order, int)
            )
        )

    def arrival(self, state: State) -> Array:
        """When the change reaches each place, in steps; M if it does not."""
        n_steps = len(self.start_weights)
        start = float(state.start if state.changed else n_steps)
        return _arrivals(start, state.fields[LAG], self.pinned, n_steps)

    def onsets(self, state: State) -> Array:
        """The first affected step at each place; M if there is none."""
        return self.arrival(state).astype(int)

    def start_log_prior(self, start: float) -> float:
        inside = 0 <= start < len(self.start_weights) and self.allowed[int(start)]
        return math.log(self.start_weights[int(start)]) if inside else -math.inf

    def beta_log_prior(self, state: State) -> float:
        return -0.5 * float(np.sum(((state.beta - self.beta_mean) / self.beta_sd) ** 2))

    def admits(self, state: State) -> bool:
        """Whether the earliest onset is one that the prior allows."""
        return not state.changed or self.allowed[int(self.arrival(state)[self._observed].min())]

    def anomaly(self, state: State) -> Array:
        """The log lags less their trend with distance."""
        return state.fields[LAG] - self.lags @ state.beta

    def stretched(self, state: State, step: float) -> tuple[State, float]:
        """The log lags, beta and their spread times ``exp(step)``, and that move's log ratio."""
        moved = state.replace(
            fields=with_entry(state.fields, LAG, math.exp(step) * state.fields[LAG]),
            beta=math.exp(step) * state.beta,
            lag_variance=math.exp(2 * step) * state.lag_variance,
        )
        before, after = (
            self._priors.lag_variance.density_of_log(math.log(at.lag_variance))
            + self.beta_log_prior(at)
            for at in (state, moved)
        )
        return moved, after - before + len(state.beta) * step

    def lag_log_prior(self, state: State) -> float:
        """Log density of the log lags given their parameters."""
        basis = self._geometry.basis(self._priors.lag_decay[state.decay_index[LAG]])
        return basis.log_density(self.anomaly(state), state.lag_variance)
