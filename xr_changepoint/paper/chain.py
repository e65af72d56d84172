"""A chain as plain data: where it stands, and what it has drawn."""

import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.paper.model import Model
from xr_changepoint.paper.moves.tuning import Tuning
from xr_changepoint.paper.state import LAG, SHIFT, State
from xr_changepoint.paper.walker import Walker

#: The stored draws at each place, of all chains together, stay within both of these.
FIELD_BYTES, FIELD_DRAWS = 256 * 2**20, 800


@dataclass
class Tally:
    """One chain's kept draws: every scalar, and at the places running sums and a thinned sample."""

    #: (N, M + 1) count of each onset, at the caller's places.
    onsets: Array
    #: Sums of the change over the operator's places, and of the noise parameters.
    signal: Array
    noise: Array
    capacity: int
    #: The names of the scalars, and those that mean nothing in a draw without a change.
    names: list[str]
    of_change: list[str]
    #: The scalars of every draw, and the log likelihood of some or all.
    scalars: list[list[float]] = field(default_factory=list)
    log_likelihoods: list[float] = field(default_factory=list)
    #: Of every `stride`-th draw, (3 + covariates, N): the arrival, the shift, the slope, and each
    #: covariate's coefficient.
    fields: list[Array] = field(default_factory=list)
    stride: int = 1

    @classmethod
    def empty(cls, model: Model, state: State, n_chains: int) -> "Tally":
        n_places, of_change = len(model.layout.position), list(_change_scalars(model, state))
        draw_bytes = 4 * n_places * (3 + model.record.n_covariates)
        capacity = max(2, min(FIELD_DRAWS, FIELD_BYTES // draw_bytes) // n_chains)
        onsets = np.zeros((n_places, model.n_steps + 1), dtype=np.int32)
        names = [*of_change, *_other_scalars(model, state)]
        return cls(onsets, 0 * model.record.data, 0 * state.noise, capacity, names, of_change)

    def copy(self) -> "Tally":
        """One that can be added to. A stored draw never changes, so the two share those."""
        return Tally(**{name: copy.copy(value) for name, value in vars(self).items()})

    def add(self, walker: Walker) -> None:
        """Add the walker's state as the next draw."""
        model, state, position = walker.model, walker.state, walker.model.layout.position
        arrival, signal, index = (
            model.front.arrival(state)[position],
            model.signal(state),
            len(self.scalars),
        )
        onset = arrival.astype(int)
        self.onsets[np.arange(len(onset)), onset] += 1
        self.signal += signal
        self.noise += state.noise
        scalars = _change_scalars(model, state) | _other_scalars(model, state)
        self.scalars.append([float(value) for value in scalars.values()])
        # Less often where it needs a large iterative solve.
        if not model.has_extra or index % min(max(signal.size // 700, 3), 25) == 0:
            self.log_likelihoods.append(float(walker.log_likelihood(fresh_probe=True)))
        if index % self.stride:
            return
        # Rounding must not carry an arrival into the next step.
        rows = [np.minimum(arrival, np.nextafter(onset + 1, 0, dtype=np.float32))]
        rows.append(model.sizes.coefficients(state)[:, position])
        if count := model.record.n_covariates:
            residual = model.complete_data(state) - state.effects[0] - signal
            covariance = model.whole_noise.covariance(state.noise)
            drawn = covariance.free_coefficients(model.record.regressors, residual, walker.rng)
            rows.append(drawn[position, :count].T)
        self.fields.append(np.vstack(rows, dtype="f4"))
        if len(self.fields) > self.capacity:
            self.stride *= 2
            del self.fields[1::2]

    def onset_moments(self) -> Array:
        """(2, N) the mean and the variance of each place's onset."""
        steps, count = np.arange(self.onsets.shape[1]), len(self.scalars)
        mean = self.onsets @ steps / count
        return np.array([mean, self.onsets @ steps**2 / count - mean**2])


def _change_scalars(model: Model, state: State) -> dict[str, float]:
    """The scalars that describe the change."""
    arrival = model.front.arrival(state)[model.layout.position]
    scalars: dict[str, float] = {"tau0": int(arrival.min())}
    if model.front.pinned < 0:
        scalars["start"] = state.start
    scalars |= dict(zip(model.front.beta_names, state.beta, strict=True))
    scalars["gamma0"] = state.effects[1]
    if model.sizes.has_slope:
        scalars["gamma1"] = state.effects[2]
    if len(arrival) > 1:
        scalars["lag_variance"] = state.lag_variance
        scalars["lag_decay"] = model.decay(state, LAG)
        for row, name in zip(model.sizes.fields, ("shift", "slope"), strict=False):
            scalars[f"{name}_spread"] = state.spread[row - SHIFT]
            scalars[f"{name}_decay"] = model.decay(state, row)
    if model.variance_sign:
        scalars["extra_variance"] = state.extra_variance
    return scalars


def _other_scalars(model: Model, state: State) -> dict[str, float]:
    """The scalars that have a meaning without a change too."""
    scalars = {"any_change": float(state.changed), **model.noise.describe(state.noise)}
    if model.problem.baseline is None:
        scalars["level"] = state.effects[0]
    return scalars


@dataclass(eq=False)
class Chain:
    """Everything needed to judge a chain, and to go on exactly where it left off."""

    state: State
    tuning: Tuning
    generator: dict[str, Any]
    #: Which of the pilot's starts it descends from.
    start: int
    #: Whether a change is beyond doubt, or ruled out, so that no chain need visit the other side.
    decisive: bool = False
    #: How often a review has moved it.
    replacements: int = 0
    #: Iterations so far, warm-up included.
    done: int = 0
    #: Iterations spent without and with a change, and how often it has left either side.
    stays: list[int] = field(default_factory=lambda: [0, 0])
    departures: list[int] = field(default_factory=lambda: [0, 0])
    #: From just before a review: log likelihoods with the sizes integrated out, and onsets.
    trial: list[float] = field(default_factory=list)
    trial_onsets: list[Array] = field(default_factory=list)
    #: At the latest review: the log likelihood's lead over no change, and roughly the log
    #: probability of its front.
    gain: float = 0.0
    score: float = 0.0
    #: Whether that review has asked it to try another front.
    hops: bool = False
    #: Which of two fronts that are about as probable it has been put on.
    front: int = 0
    tally: Tally | None = None
    #: (2, N) the mean and the variance of each place's onset.
    onset_moments: Array = field(default_factory=lambda: np.zeros((2, 0)))

    @property
    def kept(self) -> Tally:
        assert self.tally is not None
        return self.tally
