"""The families that priors are written in."""

import math
from abc import ABC, abstractmethod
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


class _OfPositive(ABC):
    """A prior on a positive number, which is sampled through its logarithm."""

    @property
    @abstractmethod
    def log_terms(self) -> LogTerms:
        """The density of the logarithm as numbers, which compiled code can read too."""

    def density_of_log(self, log_x: float) -> float:
        """Log density of the logarithm, up to a constant."""
        power, scale, centre, precision, lowest, highest = self.log_terms
        if not lowest <= log_x <= highest:
            return -math.inf
        normal = precision * (log_x - centre) ** 2 / 2
        return power * log_x - scale * math.exp(min(-log_x, 600)) - normal

    def typical_log(self, guess: float) -> float:
        """A logarithm to start sampling from, given a guess at it."""
        terms = self.log_terms
        if terms.precision:
            return terms.centre
        inside = terms.lowest <= guess <= terms.highest
        return guess if inside else (terms.lowest + terms.highest) / 2


@dataclass(frozen=True)
class LogNormal(_OfPositive):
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

    @property
    def log_terms(self) -> LogTerms:
        return LogTerms(centre=math.log(self.median), precision=self.log_sd**-2)


@dataclass(frozen=True)
class InverseGamma(_OfPositive):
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

    @property
    def log_terms(self) -> LogTerms:
        return LogTerms(power=-self.shape, scale=self.scale)


@dataclass(frozen=True)
class Uniform(_OfPositive):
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

    @property
    def log_terms(self) -> LogTerms:
        return LogTerms(power=1.0, lowest=math.log(self.lower), highest=math.log(self.upper))


#: Any prior on a positive number.
Positive = LogNormal | InverseGamma | Uniform
