"""How large the change is: the priors of its mean sizes, and the coefficients at each place."""

from typing import Any

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import vector_kernel
from xr_changepoint.paper.state import SHIFT, SLOPE, State


class Sizes:
    """Each coefficient field is a mean times one plus a unit field, scaled by its spread."""

    def __init__(self, priors: Any, slope: bool) -> None:
        chosen = [priors.level, priors.gamma0, priors.gamma1]
        self.effect_mean = np.array([prior.mean for prior in chosen], dtype=float)
        self.effect_sd = np.array([prior.sd for prior in chosen], dtype=float)
        #: The coefficient fields that the mean depends on.
        self.fields = [SHIFT, SLOPE] if slope else [SHIFT]
        self.has_slope = slope

    def coefficient_map(self, state: State) -> tuple[Array, Array]:
        """Offsets and scales that turn the two unit fields into the two coefficients."""
        means = state.effects[1:] * [1, self.has_slope]
        return means, means * state.spread

    def coefficients(self, state: State) -> Array:
        """(2, N) the shift and the slope."""
        offset, scale = self.coefficient_map(state)
        return offset[:, None] + scale[:, None] * state.fields[SHIFT:]


def step_table(basis: Array) -> Array:
    """(M + 1, 2, K) a unit shift and a unit slope in a temporal `basis` (M, K), by their onset.

    The slope counts the affected steps: 1, 2, and so on. The last onset, M, is no change.
    """
    shift = np.vstack([0 * basis[0], basis[::-1]]).cumsum(axis=0)
    return np.ascontiguousarray(np.stack([shift, shift.cumsum(axis=0)], axis=1)[::-1])


@vector_kernel
def step_curves(table: Array, onsets: Array, shift: Array, slope: Array) -> Array:
    """(N, K) the change at each place, from a `step_table`."""
    out = np.empty((len(onsets), table.shape[2]))
    for s, onset in enumerate(onsets):
        for k in range(table.shape[2]):
            out[s, k] = shift[s] * table[onset, 0, k] + slope[s] * table[onset, 1, k]
    return out
