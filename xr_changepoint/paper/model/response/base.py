"""What a response must say about itself."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.paper.model.distributions import LogNormal
from xr_changepoint.paper.model.response import tables


class Term(NamedTuple):
    """``(constant + linear * u) * exp(-rate * u)``, where *u* is the steps since the arrival."""

    rate: float
    constant: float
    linear: float = 0.0


class Response(ABC):
    """The course of a change in time. Pass an instance of a subclass to ``fit(response=...)``.

    A place's change is its size times a first curve, plus a field of mean zero times an optional
    second curve, which lets the shape vary in space. Each is averaged over each time step.

    Examples
    --------
    >>> class Ramp(Response):
    ...     name = "ramp"
    ...
    ...     def shape_priors(self, year, n_steps):
    ...         return {"ramp_time": LogNormal(year / 2, 1.0)}
    ...
    ...     def curves(self, ramp_time):
    ...         return [[Term(0, 1), Term(1 / ramp_time, -1)]]
    """

    name: str
    #: Whether the time of arrival within a step matters. Only the step may say no.
    continuous = True
    #: Whether the second curve is a trend with a mean of its own, ``gamma1``.
    has_trend = False
    #: Whether the change dies away.
    recovers = False
    #: The default of `Priors.max_spread`.
    max_spread = 1.0

    def shape_priors(self, year: float, n_steps: int) -> dict[str, LogNormal]:
        """The prior of each positive parameter of `curves`, given the steps in a year."""
        return {}

    @abstractmethod
    def curves(self, *shape: float) -> list[list[Term]]:
        """One or two curves, each a sum of terms with rates of zero or more."""

    def derived(self, gamma0: float, *shape: float) -> dict[str, float]:
        """Further scalars to report."""
        return {}

    def fields(self, shape: Array, change: Array, recovery_fraction: float) -> dict[str, Array]:
        """`Posterior.fields` of one draw, from the (3, N) arrivals and coefficients."""
        arrival, size, second = change
        found = {"shift": size, "slope": second if self.has_trend else 0 * size}
        return found | {"arrival": arrival} if self.continuous else found

    def form(self, log_shape: Array) -> Array:
        """`curves` as the array that compiled code reads."""
        rows: dict[float, list[float]] = {}
        for i, curve in enumerate(self.curves(*map(math.exp, log_shape))):
            for rate, constant, linear in curve:
                row = rows.setdefault(rate, [0.0] * 4)
                row[2 * i] += constant
                row[2 * i + 1] += linear
        return tables.form_of(rows, self.continuous)

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        """A checkpoint knows a response by this, so it changes with the curves and the priors."""
        priors = self.shape_priors(12.0, 120)
        curves = self.curves(*(prior.median for prior in priors.values()))
        return f"{self.name}{curves, priors, self.continuous, self.has_trend, self.max_spread}"


def tables_in(response: Response, basis: Array) -> Callable[[Array], tuple[Array, Array]]:
    """Gives a response's table in a temporal `basis` (M, K), and its form, at a log shape."""

    @lru_cache(3)
    def build(*log_shape: float) -> tuple[Array, Array]:
        form = response.form(np.array(log_shape))
        return tables.tabulate(form, basis), form

    return lambda log_shape: build(*log_shape.tolist())
