"""What a model of noise in time must be able to do."""

from collections.abc import Callable, Sequence
from typing import Protocol

from xr_changepoint._types import Array


class TimeNoise(Protocol):
    """The covariance in time of one series, whose variance is 1 where its `scale` (M,) is."""

    def whiten(self, steps: Array, columns: Array, scale: Array) -> tuple[Array, float]:
        """Independent unit innovations of `columns`, whose rows were observed at `steps`.

        Also gives the log determinant of the covariance matrix of those steps.
        """
        ...

    def covariance_times(self, columns: Array, scale: Array) -> Array:
        """The covariance matrix of all M steps, times (M, k) `columns`."""
        ...


#: From the steps in a year and in the record, the models that a series' noise is averaged over.
NoiseModels = Callable[[float, int], Sequence[TimeNoise]]
