"""The two points that moves act on: a state with the smooth noise integrated out, or held."""

import math

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import kernel
from xr_changepoint.paper.model import Model, step_curves, step_table
from xr_changepoint.paper.state import State


class Walker:
    """Holds the current state, its covariance, and its residual in that covariance's modes."""

    def __init__(self, model: Model, state: State, rng: np.random.Generator) -> None:
        self.model, self.state, self.rng = model, state, rng
        self.set_noise(state.noise)

    def set_noise(self, theta: Array) -> None:
        """Change the noise parameters, and with them the modes."""
        self.covariance = noise = self.model.noise.covariance(theta)
        self.table = step_table(noise.time)
        #: (N, K) a field of ones.
        self.constant = np.outer(noise.space.constant, self.table[0, 0])
        self._data: tuple[Array | None, bytes, Array] = (None, b"", np.empty(0))
        self.move_to(self.state.replace(noise=theta))

    def move_to(self, state: State, residual: Array | None = None) -> None:
        """Take any state. One with the same mean and the same noise may simply be assigned."""
        self.state, self.residual = state, self.residual_of(state) if residual is None else residual

    def signal(self, state: State) -> Array:
        """(N, K) the change in modes."""
        onsets, sizes = self.model.front.onsets(state), self.model.coefficients(state)
        return self.covariance.space.to_modes(step_curves(self.table, onsets, sizes[0], sizes[1]))

    def without_signal(self, state: State) -> Array:
        """(N, K) the complete, equal-variance data less the level, in modes."""
        onsets = self.model.front.onsets(state).tobytes() if self.model.variance_sign else b""
        if self._data[0] is not state.extra or self._data[1] != onsets:
            modes = self.covariance.to_modes(self.model.complete_data(state))
            self._data = state.extra, onsets, modes
        return self._data[2] - state.effects[0] * self.constant

    def residual_of(self, state: State) -> Array:
        return self.without_signal(state) - (self.signal(state) if state.changed else 0)

    def log_likelihood(self, fresh_probe: bool = False) -> float:
        """Log likelihood of the data alone at this state.

        A `fresh_probe` of the determinant is cheaper, and its error averages out over the draws.
        Otherwise the probes are always the same, so that their error cancels between states.
        """
        model, state = self.model, self.state
        if not model.has_extra:
            return self.covariance.log_density(self.residual)
        residual = model.data - state.extra * model.gaps - state.effects[0] - model.signal(state)
        extra = state.extra_variance * model.noisier(state)
        rng = self.rng if fresh_probe else np.random.default_rng(0)
        return self.covariance.observed_log_density(residual, model.gaps, extra, rng, fresh_probe)


class HeldNoise:
    """The noise as its largest white part, plus a remainder that is drawn once and held.

    All values are then independent, whatever their variances, and gaps and extra noise can be
    integrated out. The walker waits for `release`.
    """

    def __init__(self, walker: Walker) -> None:
        model, state, covariance, rng = walker.model, walker.state, walker.covariance, walker.rng
        self.model, self.rng, self.state = model, rng, state
        self.walker, self.white = walker, 1 / covariance.precision.max()
        share = self.white * covariance.precision
        scatter = np.sqrt(self.white * np.maximum(1 - share, 0)) * rng.standard_normal(share.shape)
        part = covariance.from_modes(share * walker.residual + scatter)
        if (free := model.noise.free).size:
            noise = rng.standard_normal((model.n_places, free.shape[1]))
            part += math.sqrt(self.white) * noise @ free.T
        if model.variance_sign:
            part += state.extra * model.noisier(state)
        #: (N, M) the white part, the extra noise and the change.
        self.series = part + model.signal(state)
        self._scores: Array | None = None

    def move_to(self, state: State) -> None:
        """Take any state. One with only another front may simply be assigned."""
        self.series = self.series + (self.state.effects[0] - state.effects[0])
        self.state, self._scores = state, None

    @property
    def onset_scores(self) -> Array:
        """(N, M + 1) log likelihood of each onset."""
        if self._scores is None:
            model, state = self.model, self.state
            early = self.white + state.extra_variance * (model.variance_sign < 0)
            late = self.white + state.extra_variance * (model.variance_sign > 0)
            c0, c1 = model.coefficients(state)
            self._scores = _onset_scores(self.series, model.missing, c0, c1, early, late)
        return self._scores

    def release(self) -> None:
        """Move the walker to the state, with the gaps and the extra noise redrawn to suit it."""
        model, state = self.model, self.state
        if model.has_extra:
            noise = self.rng.standard_normal(self.series.shape)
            left = self.series - model.signal(state)
            kept = state.extra_variance / (state.extra_variance + self.white)
            on = kept * left + math.sqrt(kept * self.white) * noise
            extra = np.where(model.noisier(state), on, math.sqrt(state.extra_variance) * noise)
            imputed = state.extra + left - math.sqrt(self.white) * noise
            state = state.replace(extra=np.where(model.gaps, imputed, extra))
        self.walker.move_to(state)


@kernel
def _onset_scores(
    series: Array, missing: Array, c0: Array, c1: Array, early: float, late: float
) -> Array:
    """Of a shift `c0` and a slope `c1`, with variance `early` before the onset and `late` after."""
    n_places, n_steps = series.shape
    out, log_ratio = np.zeros((n_places, n_steps + 1)), math.log(early / late)
    for s in range(n_places):
        # Sums over the affected steps n = 1, 2, ... of weight * n**p, and of the series too.
        w0 = w1 = w2 = d0 = d1 = spread = 0.0
        for t in range(n_steps - 1, -1, -1):
            value, weight = series[s, t], 0.0
            if not missing[s, t]:
                weight = 1 / late
                spread += log_ratio + value * value * (1 / early - weight)
            w0, d0 = w0 + weight, d0 + weight * value
            w2 += 2 * w1 + w0
            w1, d1 = w1 + w0, d1 + d0
            norm = c0[s] * (c0[s] * w0 + 2 * c1[s] * w1) + c1[s] * c1[s] * w2
            out[s, t] = c0[s] * d0 + c1[s] * d1 + 0.5 * (spread - norm)
    return out
