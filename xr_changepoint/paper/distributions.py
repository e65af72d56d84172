"""The families that priors are written in.

A positive number is sampled through its logarithm. So its prior gives `density_of_log`, the log
density of that up to a constant, and `typical_log`, a logarithm to start from given a guess at it.
"""

import math
from dataclasses import dataclass

from xr_changepoint.errors import InputError


def _require_positive(family: str, **values: float) -> None:
    for name, value in values.items():
        if not 0 < value < math.inf:
            raise InputError(f"{family}'s {name} must be positive and finite; got {value!r}.")


@dataclass(frozen=True)
class Normal:
    """A normal prior.

    Examples
    --------
    >>> Normal(0, 2)
    Normal(mean=0, sd=2)
    """

    mean: float
    sd: float

    def __post_init__(self) -> None:
        _require_positive("Normal", sd=self.sd)
        if not math.isfinite(self.mean):
            raise InputError(f"Normal's mean must be finite; got {self.mean!r}.")


@dataclass(frozen=True)
class LogNormal:
    """A prior under which the logarithm is normal with standard deviation `log_sd`.

    Examples
    --------
    >>> LogNormal(median=12, log_sd=1)
    LogNormal(median=12, log_sd=1)
    """

    median: float
    log_sd: float

    def __post_init__(self) -> None:
        _require_positive("LogNormal", median=self.median, log_sd=self.log_sd)

    def density_of_log(self, log_x: float) -> float:
        return -0.5 * ((log_x - math.log(self.median)) / self.log_sd) ** 2

    def typical_log(self, guess: float) -> float:
        return math.log(self.median)


@dataclass(frozen=True)
class InverseGamma:
    """An inverse-gamma prior on a variance, with mode ``scale / (shape + 1)``.

    Examples
    --------
    >>> InverseGamma(2, 1)
    InverseGamma(shape=2, scale=1)
    """

    shape: float
    scale: float

    def __post_init__(self) -> None:
        _require_positive("InverseGamma", shape=self.shape, scale=self.scale)

    def density_of_log(self, log_x: float) -> float:
        return -self.shape * log_x - self.scale * math.exp(min(-log_x, 600))

    def typical_log(self, guess: float) -> float:
        return guess


@dataclass(frozen=True)
class Uniform:
    """A uniform prior on a positive range.

    Examples
    --------
    >>> Uniform(0.1, 10)
    Uniform(lower=0.1, upper=10)
    """

    lower: float
    upper: float

    def __post_init__(self) -> None:
        _require_positive("Uniform", lower=self.lower, width=self.upper - self.lower)

    def density_of_log(self, log_x: float) -> float:
        return log_x if math.log(self.lower) <= log_x <= math.log(self.upper) else -math.inf

    def typical_log(self, guess: float) -> float:
        inside = self.density_of_log(guess) > -math.inf
        return guess if inside else (math.log(self.lower) + math.log(self.upper)) / 2


#: Any prior on a positive number.
Positive = LogNormal | InverseGamma | Uniform
