"""A chain as plain data: where it stands, and what it has drawn."""

from dataclasses import dataclass, field

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.paper import noise
from xr_changepoint.paper.model import Model
from xr_changepoint.paper.moves.metropolis import Tuning
from xr_changepoint.paper.state import LAG, SHIFT, State
from xr_changepoint.paper.walker import Walker

#: The stored draws at each place, of all chains together, stay within both of these.
FIELD_BYTES, FIELD_DRAWS = 256 * 2**20, 800
#: The scalars that have a meaning without a change too.
BESIDE_THE_CHANGE = ("any_change", *noise.NAMES, "level")


@dataclass
class Tally:
    """One chain's kept draws: every scalar, and at the places running sums and a thinned sample."""

    scalars: dict[str, list[float]] = field(default_factory=dict)
    #: Of every draw, or of some where it needs a large iterative solve.
    log_likelihoods: list[float] = field(default_factory=list)
    sums: dict[str, Array] = field(default_factory=dict)
    #: Of every `stride`-th draw, (3 + covariates, N): the arrival, the shift, the slope, and each
    #: covariate's coefficient.
    fields: list[Array] = field(default_factory=list)
    stride: int = 1

    def add(self, walker: Walker, n_chains: int) -> None:
        """Add the walker's state as the next draw."""
        model, state, position = walker.model, walker.state, walker.model.geometry.position
        arrival, signal = model.front.arrival(state)[position], model.signal(state)
        onset, index = arrival.astype(int), len(self.scalars.get("any_change", ()))
        for name, value in _scalars(model, state, onset).items():
            self.scalars.setdefault(name, []).append(float(value))
        terms = {
            "onsets": onset[:, None] == np.arange(model.n_steps + 1),
            "signal": signal,
            "level": state.effects[0],
            "noise": state.noise,
            "extra": state.extra_variance * model.noisier(state) if model.variance_sign else 0.0,
        }
        self.sums = {name: self.sums.get(name, 0) + term for name, term in terms.items()}
        if not model.has_extra or index % min(max(signal.size // 700, 3), 25) == 0:
            self.log_likelihoods.append(walker.log_likelihood(fresh_probe=True))
        if index % self.stride:
            return
        # Rounding must not carry an arrival into the next step.
        rows = [np.minimum(arrival, np.nextafter(onset + 1, 0, dtype=np.float32))]
        rows.append(model.coefficients(state)[:, position])
        if model.n_covariates:
            residual = model.complete_data(state) - state.effects[0] - signal
            drawn = walker.covariance.free_coefficients(model.regressors, residual, walker.rng)
            rows.append(drawn[position, : model.n_covariates].T)
        self.fields.append(np.vstack(rows, dtype="f4"))
        capacity = min(FIELD_DRAWS, FIELD_BYTES // self.fields[0].nbytes) // n_chains
        if len(self.fields) > max(2, capacity):
            self.stride *= 2
            del self.fields[1::2]


def _scalars(model: Model, state: State, onsets: Array) -> dict[str, float]:
    """The scalars that the model has and that are not fixed."""
    scalars = {"tau0": onsets.min()} | ({"start": state.start} if model.front.pinned < 0 else {})
    scalars |= dict(zip(model.front.betas, state.beta, strict=True))
    scalars |= {f"gamma{row - SHIFT}": state.effects[row] for row in model.size_fields}
    if len(onsets) > 1:
        scalars |= {"lag_variance": state.lag_variance, "lag_decay": model.decay(state, LAG)}
        for row, name in zip(model.size_fields, ("shift", "slope"), strict=False):
            scalars[f"{name}_spread"] = state.spread[row - SHIFT]
            scalars[f"{name}_decay"] = model.decay(state, row)
    if model.variance_sign:
        scalars["extra_variance"] = state.extra_variance
    scalars["any_change"] = state.changed
    scalars |= dict(zip(noise.NAMES, np.exp(state.noise), strict=True))
    if model.problem.baseline is None:
        scalars["level"] = state.effects[0]
    return {name: value for name, value in scalars.items() if name not in model.priors.fixed}


@dataclass(eq=False)
class Chain:
    """Everything needed to judge a chain, and to go on where it left off."""

    state: State
    tuning: Tuning
    #: Which of the pilot's starts it descends from.
    start: int
    #: Whether a change is beyond doubt, or ruled out, so that no chain need visit the other side.
    decisive: bool = False
    #: How often it has gone from each side, no change or a change, to each; in warm-up too.
    transitions: Array = field(default_factory=lambda: np.zeros((2, 2), int))
    #: From just before a review: log likelihoods with the sizes integrated out, and onsets.
    trial: list[float] = field(default_factory=list)
    trial_onsets: list[Array] = field(default_factory=list)
    #: At the latest review: the log likelihood's lead over no change, and roughly the log
    #: probability of its front.
    gain: float = 0.0
    score: float = 0.0
    #: Whether that review has asked it to try another front, and how often one has moved it.
    hops: bool = False
    replacements: int = 0
    #: Which of two fronts that are about as probable it has been put on.
    front: int = 0
    tally: Tally = field(default_factory=Tally)
