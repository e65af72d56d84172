"""Beta, the lag field's variance and decay, and the start, with the arrivals held or nearly so."""

import math

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.model.model import Model
from xr_changepoint.model.state import LAG, State, with_entry
from xr_changepoint.sampler.moves.field_priors import step_decay
from xr_changepoint.sampler.walker import Walker


class LagRegression:
    """The log lags as a regression on the distances, with a proposal for its variance."""

    def __init__(self, model: Model, state: State) -> None:
        self.model, basis = model, model.basis(state, LAG)
        design, self.rotation = model.lag_design(int(state.decay_index[LAG]))
        centred = state.fields[LAG] - model.lags @ model.beta_mean
        white = basis.to_modes(centred) / np.sqrt(basis.values)
        strength = np.einsum("ij,ij->j", design, design)
        self.terms = list(zip((white @ design).tolist(), strength.tolist(), strict=True))
        self.squares, self.log_determinant = float(white @ white), basis.log_determinant
        prior = model.priors.lag_variance
        self.shape = prior.shape + max(model.n_places - len(self.terms), 0) / 2
        self.scale = prior.scale + self._unexplained(prior.scale / prior.shape) / 2

    def _unexplained(self, variance: float) -> float:
        return self.squares - sum(pull**2 / (strength + variance) for pull, strength in self.terms)

    def log_weight(self, variance: float) -> float:
        """Log of the posterior, beta integrated out, over the variance's proposal."""
        log_variance = math.log(variance)
        spread = self.model.n_places * log_variance + self.log_determinant
        spread += sum(math.log1p(strength / variance) for _, strength in self.terms)
        target = self.model.priors.lag_variance.density_of_log(log_variance)
        target -= 0.5 * (self._unexplained(variance) / variance + spread)
        return target - self.shape * (math.log(self.scale) - log_variance) + self.scale / variance

    def draw_beta(self, variance: float, rng: np.random.Generator) -> Array:
        rotated = [
            rng.normal(pull / (strength + variance), math.sqrt(variance / (strength + variance)))
            for pull, strength in self.terms
        ]
        return self.model.beta_mean + self.model.beta_sd * (self.rotation @ rotated)


def _step_start(walker: Walker, state: State) -> tuple[State, float] | None:
    """A pulse's start with every arrival held: a step in the log of the shortest lag."""
    prior = walker.model.start_log_prior
    lags, step = np.exp(np.minimum(state.fields[LAG], 300)), walker.any_scale(0.05, 0.8)
    growth = lags.min() * math.expm1(step)
    if prior(state.start - growth) == -math.inf or lags.min() == 0:
        return None
    stretch = np.log1p(growth / lags)
    fields = with_entry(state.fields, LAG, state.fields[LAG] + stretch)
    log_ratio = step - stretch.sum() + prior(state.start - growth) - prior(state.start)
    return state.replace(start=state.start - growth, fields=fields), log_ratio


def update_lag_prior(walker: Walker) -> None:
    """Metropolis-Hastings steps that leave the likelihood as it is."""
    model, rng, state = walker.model, walker.rng, walker.state
    current = LagRegression(model, state)
    more = ["start", "start", "both", "decay"] * 2 if model.slides else ["decay"] * 3
    for kind in ("variance", "decay", *more):
        proposal, log_ratio = state, 0.0
        if kind in ("decay", "both"):
            if (stepped := step_decay(walker, proposal, LAG, 6 if model.slides else 9)) is None:
                continue
            proposal = stepped[0]
        if kind in ("start", "both"):
            if (stepped := _step_start(walker, proposal)) is None:
                continue
            proposal, log_ratio = stepped
        moved = current if proposal is state else LagRegression(model, proposal)
        variance = moved.scale / rng.gamma(moved.shape)
        log_ratio += moved.log_weight(variance) - current.log_weight(state.lag_variance)
        if walker.accepts(log_ratio):
            state, current = proposal.replace(lag_variance=variance), moved
    walker.state = state.replace(beta=current.draw_beta(state.lag_variance, rng))
