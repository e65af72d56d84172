"""One point of the posterior."""

from dataclasses import dataclass
from typing import Any

from xr_changepoint._types import Array

#: Rows of `State.fields`, and entries of `State.decay_index`.
LAG, SHIFT, SLOPE = range(3)


@dataclass(frozen=True)
class State:
    """The model's unknowns. Arrays are never changed in place, so states can share them.

    Without a change, the unknowns of the change keep following their prior.
    """

    changed: bool
    #: The paper's τ0: a whole number.
    start: float
    #: (3, N): the log lag, and the unit-variance fields behind the two coefficients.
    fields: Array
    beta: Array
    lag_variance: float
    #: Each field's spatial decay, as an index into its prior's values.
    decay_index: Array
    #: (2,) relative standard deviation of each coefficient.
    spread: Array
    #: (3,) level, gamma0 and gamma1.
    effects: Array
    #: The logs of `noise.NAMES`.
    noise: Array
    extra_variance: float
    #: (N, M) what is subtracted from the data to leave complete, equal-variance data: the extra
    #: noise, which is kept where it is switched off too, and in a gap minus the imputed value.
    #: Empty when there is neither.
    extra: Array

    def replace(self, **changes: Any) -> "State":
        """A copy with `changes`; several times faster than `dataclasses.replace`."""
        copy = object.__new__(State)
        copy.__dict__.update(self.__dict__, **changes)
        return copy


def with_entry(array: Array, index: Any, value: Any) -> Array:
    """A copy of `array` with one entry or row replaced."""
    copy = array.copy()
    copy[index] = value
    return copy
