"""When the change arrives: the prior of its start and of each place's lag."""

import math
from typing import Any

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.sphere import wrap_longitude
from xr_changepoint.paper.geometry import Geometry
from xr_changepoint.paper.priors import start_weights
from xr_changepoint.paper.problem import Problem
from xr_changepoint.paper.state import LAG, State, with_entry

#: Longer log lags than this are all the same, and would overflow.
_LONGEST = 30.0


class LagProcess:
    """Its lags are absolute distances from the origin, each divided by its standard deviation."""

    def __init__(self, problem: Problem, geometry: Geometry, observed: Array, priors: Any) -> None:
        self._observed, self._variance_prior = observed, priors.lag_variance
        n_steps = problem.values.shape[1]
        self.start_weights = start_weights(priors, n_steps, problem.window or (1, n_steps - 1))
        #: Whether each of the M + 1 values may be the earliest onset.
        self.allowed = np.append(self.start_weights > 0, False)
        #: The place whose lag is zero, or -1.
        self.pinned = int(np.argmax(observed)) if observed.sum() == 1 else -1
        degrees = np.zeros((geometry.size, 2))
        if problem.origin is not None:
            self.pinned = int(geometry.position[problem.origin])
            places = np.column_stack([geometry.lon, geometry.lat])
            degrees = np.abs(wrap_longitude(places - places[self.pinned]))
        spread = degrees[observed].std(axis=0)
        used = np.flatnonzero(spread > 1e-6)
        self.lags = np.ascontiguousarray(degrees[:, used] / spread[used])
        #: The name of each beta, and the degrees in one unit of its lag.
        self.betas = {("beta_lon", "beta_lat")[axis]: float(spread[axis]) for axis in used}
        self.beta_mean = np.array([getattr(priors, name).mean for name in self.betas], float)
        self.beta_sd = np.array([getattr(priors, name).sd for name in self.betas], float)

    def arrival(self, state: State) -> Array:
        """When the change reaches each place, in steps; M if it does not."""
        n_steps, lag = len(self.start_weights), np.exp(np.minimum(state.fields[LAG], _LONGEST))
        if self.pinned >= 0:
            lag[self.pinned] = 0
        return np.minimum(lag + (state.start if state.changed else n_steps), n_steps)

    def onsets(self, state: State) -> Array:
        """The first affected step at each place; M if there is none."""
        return self.arrival(state).astype(int)

    def thresholds(self, state: State) -> Array:
        """(M + 2,) the log lags that give each onset lie between its entry and the next."""
        lags = np.append(np.arange(len(self.allowed)) - state.start, np.inf)
        return np.log(lags, out=np.full(len(lags), -np.inf), where=lags > 0)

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
            self._variance_prior.density_of_log(math.log(at.lag_variance)) + self.beta_log_prior(at)
            for at in (state, moved)
        )
        return moved, after - before + len(state.beta) * step
