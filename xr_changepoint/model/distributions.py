"""The families that priors are written in."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from xr_changepoint.errors import InputError


def _require_positive(family: str, **values: float) -> None:
    for name, value in values.items():
        if not 0 < value < math.inf:
            raise InputError(f"{family}'s {name} must be positive and finite; got {value!r}.")


class LogTerms(NamedTuple):
    """A log density ``power x - scale exp(-x) - precision (x - centre)² / 2``, within bounds."""

    power: float = 0.0
    scale: float = 0.0
    centre: float = 0.0
    precision: float = 0.0
    lowest: float = -math.inf
    highest: float = math.inf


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

    def log_density(self, x: float) -> float:
        """Log density at `x`, up to a constant."""
        return -0.5 * ((x - self.mean) / self.sd) ** 2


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
        """Log density of the logarithm, up to a constant."""
        return -0.5 * ((log_x - math.log(self.median)) / self.log_sd) ** 2

    @property
    def log_terms(self) -> LogTerms:
        """`density_of_log` as numbers."""
        return LogTerms(centre=math.log(self.median), precision=self.log_sd**-2)

    def typical_log(self, guess: float) -> float:
        """A logarithm to start sampling from, given a guess at it."""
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
        """Log density of the logarithm, up to a constant."""
        return -self.shape * log_x - self.scale * math.exp(min(-log_x, 600))

    @property
    def log_terms(self) -> LogTerms:
        """`density_of_log` as numbers."""
        return LogTerms(power=-self.shape, scale=self.scale)

    def typical_log(self, guess: float) -> float:
        """A logarithm to start sampling from, given a guess at it."""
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
        """Log density of the logarithm, up to a constant."""
        return log_x if math.log(self.lower) <= log_x <= math.log(self.upper) else -math.inf

    @property
    def log_terms(self) -> LogTerms:
        """`density_of_log` as numbers."""
        return LogTerms(power=1.0, lowest=math.log(self.lower), highest=math.log(self.upper))

    def typical_log(self, guess: float) -> float:
        """A logarithm to start sampling from, given a guess at it."""
        inside = math.isfinite(self.density_of_log(guess))
        return guess if inside else 0.5 * math.log(self.lower * self.upper)


#: Any prior on a positive number.
Positive = LogNormal | InverseGamma | Uniform
