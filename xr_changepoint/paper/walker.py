"""The point that the moves act on: a state, with its residual always up to date."""

import math
from functools import lru_cache

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.paper.likelihood import observed_log_density
from xr_changepoint.paper.model import Model
from xr_changepoint.paper.noise import Covariance
from xr_changepoint.paper.state import SHIFT, State
from xr_changepoint.paper.step import step_curves, step_table


def accepts(rng: np.random.Generator, log_ratio: float) -> bool:
    """The Metropolis-Hastings test; NaN fails it."""
    return log_ratio > math.log1p(-rng.random())


class Projection:
    """A state's change and residual in one covariance's two bases."""

    def __init__(self, model: Model, covariance: Covariance) -> None:
        self.model, self.space, self.time = model, covariance.space, covariance.time
        self.table = step_table(self.time.vectors)
        #: A constant series in the temporal basis, and (N, K) a constant field in modes.
        self.level = self.time.vectors.sum(axis=0)
        self.constant = np.outer(self.space.constant, self.level)
        self._data: tuple[Array | None, bytes, Array] = (None, b"", np.empty(0))

    def data(self, state: State) -> Array:
        """(N, K) the complete, equal-variance data in modes."""
        model = self.model
        onsets = model.front.onsets(state).tobytes() if model.variance_sign else b""
        if self._data[0] is not state.extra or self._data[1] != onsets:
            modes = self.space.to_modes(model.complete_data(state) @ self.time.vectors)
            self._data = state.extra, onsets, modes
        return self._data[2]

    def signal(self, state: State, coefficients: Array | None = None) -> Array:
        """(N, K) the change in the temporal basis."""
        sizes = self.model.sizes.coefficients(state) if coefficients is None else coefficients
        return step_curves(self.table, self.model.front.onsets(state), sizes[0], sizes[1])

    def derivative(self, state: State, field: int) -> Array:
        """Of `signal`, by each place's shift or slope."""
        return self.table[self.model.front.onsets(state), field - SHIFT]

    def signal_modes(self, state: State, coefficients: Array | None = None) -> Array:
        """(N, K) the change in modes."""
        return self.space.to_modes(self.signal(state, coefficients))

    def residual_without_change(self, state: State) -> Array:
        """`residual`, were the shift and the slope zero."""
        return self.data(state) - state.effects[0] * self.constant

    def residual(self, state: State) -> Array:
        """(N, K) residual in modes."""
        quiet = self.residual_without_change(state)
        return quiet - self.signal_modes(state) if state.changed else quiet


class Walker:
    """Holds the current state, its covariance, and its residual in that covariance's modes."""

    def __init__(self, model: Model, state: State, rng: np.random.Generator) -> None:
        self.model, self.rng = model, rng
        # Held here too, so that other chains cannot evict them between iterations.
        self.conditionals = lru_cache(1)(model.front.conditionals)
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

    def log_likelihood(self, fresh_probe: bool = False) -> float:
        """Log likelihood of the data alone at this state.

        A `fresh_probe` of the determinant is cheaper, and its error averages out over the draws.
        """
        model, state = self.model, self.state
        if not model.has_extra:
            return self.covariance.log_normaliser - self.misfit
        imputed = model.record.data - state.extra * model.record.gaps
        residual = imputed - state.effects[0] - model.signal(state)
        extra = state.extra_variance * model.noisier(state)
        probes, seed = (1, int(self.rng.integers(2**63))) if fresh_probe else (None, 0)
        return observed_log_density(
            self.covariance, residual, model.record.gaps, extra, probes, seed
        )
