"""How large the change is: the priors of its mean sizes, and the coefficients at each place."""

from typing import Any

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.paper.model.state import SHIFT, SLOPE, State


class Sizes:
    """Each coefficient field is a mean times one plus a unit field, scaled by its spread."""

    def __init__(self, priors: Any, n_curves: int, has_trend: bool) -> None:
        chosen = [priors.level, priors.gamma0, priors.gamma1]
        self.effect_mean = np.array([prior.mean for prior in chosen], dtype=float)
        self.effect_sd = np.array([prior.sd for prior in chosen], dtype=float)
        #: The coefficient fields that the mean depends on.
        self.fields = (SHIFT, SLOPE)[:n_curves]
        #: Without it, any second coefficient has a mean of zero and is relative to gamma0.
        self.has_gamma1 = n_curves == 2 and has_trend

    def unit(self, state: State, field: int) -> float:
        """The mean size to which a field's spread is relative."""
        return state.effects[field if self.has_gamma1 else SHIFT]

    def coefficient_map(self, state: State) -> tuple[Array, Array]:
        """Offsets and scales that turn the two unit fields into the two coefficients."""
        if self.has_gamma1:
            return state.effects[1:], state.effects[1:] * state.spread
        gamma0 = state.effects[1]
        return np.array([gamma0, 0.0]), state.spread * [gamma0, gamma0 * (SLOPE in self.fields)]

    def coefficients(self, state: State) -> Array:
        """(2, N) coefficients of the response's two curves."""
        offset, scale = self.coefficient_map(state)
        return offset[:, None] + scale[:, None] * state.fields[SHIFT:]
