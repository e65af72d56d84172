"""What the sampler needs of a noise model."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import vector_kernel
from xr_changepoint.paper.model.covariance import Covariance

#: Parameters -> variance, count and sum of squares of each group of modes, flattened.
Periodogram = Callable[[Array], tuple[Array, Array, Array]]


class Noise(Protocol):
    """It is made from the geometry, `split_time`'s bases, the priors and the `Record`."""

    start: Array
    #: Parameters under which the noise is nearly white.
    white: Array
    #: Updates that one iteration can afford, on average.
    effort: float

    def log_prior(self, theta: Array) -> float: ...

    def covariance(self, theta: Array) -> Covariance: ...

    def periodogram(self, current: Covariance, modes: Array) -> Periodogram:
        """The likelihood of a residual, given in the modes of `current`, at any parameters."""
        ...

    def describe(self, theta: Array) -> dict[str, float]: ...


@vector_kernel
def whittle(variance: Array, count: Array, squares: Array) -> float:
    """Log likelihood of grouped independent modes, without the term in 2π."""
    return -0.5 * np.sum(count * np.log(variance) + squares / variance)
