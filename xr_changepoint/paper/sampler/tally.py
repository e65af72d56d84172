"""What a chain keeps of its draws at each place: running sums, and a thinned sample."""

import copy
from dataclasses import dataclass, field

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.paper.model.model import Model
from xr_changepoint.paper.sampler.walker import Walker

#: The fields of the stored draws of all chains together stay within both of these.
FIELD_BYTES = 256 * 2**20
FIELD_DRAWS = 800
#: The most fields that a response reports.
_FIELDS = 5


@dataclass
class Tally:
    """One chain's draws, over the caller's places."""

    #: (N, M + 1) count of each onset.
    onsets: Array
    #: Sums of the change over the operator's places, and of the noise parameters.
    signal: Array
    noise: Array
    capacity: int
    stride: int = 1
    #: Of every `stride`-th draw: (3, N) the arrivals and coefficients, the response's shape, and
    #: (covariate, N) the covariates' effects.
    changes: list[Array] = field(default_factory=list)
    shapes: list[Array] = field(default_factory=list)
    covariate_effects: list[Array] = field(default_factory=list)

    @classmethod
    def empty(cls, model: Model, n_chains: int) -> "Tally":
        n_places = len(model.layout.position)
        draw_bytes = 4 * n_places * (_FIELDS + model.record.n_covariates)
        capacity = max(2, min(FIELD_DRAWS, FIELD_BYTES // draw_bytes) // n_chains)
        onsets = np.zeros((n_places, model.n_steps + 1), dtype=np.int32)
        return cls(onsets, np.zeros(model.record.data.shape), 0 * model.noise.start, capacity)

    def copy(self) -> "Tally":
        """One that can be added to. A stored draw never changes, so the two share those."""
        return Tally(**{name: copy.copy(value) for name, value in vars(self).items()})

    def add(self, walker: Walker, index: int) -> None:
        """Add the walker's state as the chain's draw number `index`."""
        model, state, position = walker.model, walker.state, walker.model.layout.position
        arrival, signal = model.front.arrival(state)[position], model.signal(state)
        onset = arrival.astype(int)
        self.onsets[np.arange(len(onset)), onset] += 1
        self.signal += signal
        self.noise += state.noise
        if index % self.stride:
            return
        # Rounding must not carry an arrival into the next step.
        arrival = np.minimum(arrival, np.nextafter(onset + 1, 0, dtype=np.float32))
        self.changes.append(
            np.vstack([arrival, model.sizes.coefficients(state)[:, position]], dtype="f4")
        )
        self.shapes.append(state.shape)
        self.covariate_effects.append(_covariate_effects(walker, signal).astype(np.float32))
        if len(self.changes) > self.capacity:
            self.stride *= 2
            for stored in (self.changes, self.shapes, self.covariate_effects):
                del stored[1::2]

    def onset_moments(self) -> Array:
        """(2, N) the mean and the variance of each place's onset."""
        steps, count = np.arange(self.onsets.shape[1]), self.onsets[0].sum()
        mean = self.onsets @ steps / count
        return np.array([mean, self.onsets @ steps**2 / count - mean**2])


def _covariate_effects(walker: Walker, signal: Array) -> Array:
    model, state = walker.model, walker.state
    if model.record.n_covariates == 0:
        return np.zeros((0, len(model.layout.position)))
    residual = model.complete_data(state) - state.effects[0] - signal
    covariance = model.whole_noise.covariance(state.noise)
    drawn = covariance.free_coefficients(model.record.regressors, residual, walker.rng)
    return drawn[model.layout.position, : model.record.n_covariates].T
