"""What is to be fitted, as plain data that can be hashed and sent to a worker."""

import hashlib
from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.paper.model.geometry import Layout, lay_out
from xr_changepoint.paper.model.priors import Priors
from xr_changepoint.paper.model.response import NAMED, Response


@dataclass(frozen=True, eq=False)
class Problem:
    """Anomalies at N places and M steps, and the choice of model."""

    #: (N, M), NaN in gaps. Every place has some data.
    values: Array
    lat: Array
    lon: Array
    #: Index of the place that the change spreads from; None for no diffusion.
    origin: int | None = None
    #: A name, "auto", or a response of the caller's own.
    response: str | Response = "step"
    variance: str = "equal"
    noise: str = "spectral"
    slope: bool = True
    #: First and last step allowed as the earliest onset; None for the whole record.
    window: tuple[int, int] | None = None
    #: (M, B) series, such as a level and a trend, with a free coefficient at each place.
    baseline: Array | None = None
    #: (M, C) more such series, whose coefficients are reported.
    covariates: Array | None = None
    priors: Priors = field(default_factory=Priors)
    #: Whether each place has unit variance before the event.
    standardised: bool = False
    operator: str = "auto"
    steps_per_year: float = 12.0
    recovery_fraction: float = 0.25

    @property
    def course(self) -> Response:
        """The response itself, once it is no longer "auto"."""
        return NAMED[self.response] if isinstance(self.response, str) else self.response

    def given(self, changed: bool) -> "Problem":
        """This problem once other evidence has said whether there is a change."""
        return replace(self, priors=replace(self.priors, no_change=0.0)) if changed else self

    @property
    def layout(self) -> Layout:
        return lay_out(self.lat, self.lon, self.operator)

    @cached_property
    def fingerprint(self) -> str:
        """Equal only for equal data and settings."""
        digest = hashlib.sha256()
        for item in fields(self):
            value = getattr(self, item.name)
            if isinstance(value, np.ndarray):
                digest.update(repr(value.shape).encode())
                digest.update(np.ascontiguousarray(value).data)
            else:
                digest.update(repr(value).encode())
        return digest.hexdigest()
