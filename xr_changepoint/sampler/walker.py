"""The point that the moves act on: a state, with its residual always up to date."""

import math

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.model.covariance import Covariance
from xr_changepoint.model.model import Model
from xr_changepoint.model.state import State
from xr_changepoint.sampler.projection import Projection


def accepts(rng: np.random.Generator, log_ratio: float) -> bool:
    """The Metropolis-Hastings test; NaN fails it."""
    return log_ratio > math.log1p(-rng.random())


class Walker:
    """Holds the current state, its covariance, and its residual in that covariance's modes."""

    def __init__(self, model: Model, state: State, rng: np.random.Generator) -> None:
        self.model, self.rng = model, rng
        self.covariance = model.noise.covariance(state.noise)
        self.modes = Projection(model, self.covariance)
        self.move_to(state)

    @property
    def state(self) -> State:
        return self._state

    def move_to(self, state: State, residual: Array | None = None) -> None:
        self._state = state
        self.residual = self.modes.residual(state) if residual is None else residual
        self.misfit = self.covariance.misfit(self.residual)

    def relabel(self, state: State) -> None:
        """`move_to` a state with the same mean and the same noise."""
        self._state = state

    def set_noise(
        self, theta: Array, covariance: Covariance | None = None, residual: Array | None = None
    ) -> None:
        """Change the noise parameters, perhaps given their covariance and the residual in it."""
        self.covariance = covariance = covariance or self.model.noise.covariance(theta)
        if self.modes.time is covariance.time and self.modes.space is covariance.space:
            residual = self.residual
        else:
            self.modes = Projection(self.model, covariance)
        self.move_to(self.state.replace(noise=theta), residual)

    def propose(self, state: State, log_ratio: float) -> bool:
        """Test a state, given every term of the log acceptance ratio but the likelihood's."""
        if not (log_ratio > -math.inf and self.model.front.admits(state)):
            return False
        residual = self.modes.residual(state)
        accepted = accepts(self.rng, log_ratio + self.misfit - self.covariance.misfit(residual))
        if accepted:
            self.move_to(state, residual)
        return accepted
