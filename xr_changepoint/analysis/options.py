"""The arguments of a fit, checked before any work is done."""

import os
from dataclasses import dataclass, field, fields, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from xr_changepoint.core import Settings
from xr_changepoint.errors import InputError, check_option
from xr_changepoint.execution.schedulers import SCHEDULERS
from xr_changepoint.paper.model.priors import Priors
from xr_changepoint.paper.model.response import NAMED, Response, check_response

VARIANCES = ("equal", "increase", "decrease")


def check_period(name: str, period: Any) -> None:
    """Raise `InputError` unless `period` is None or a pair."""
    if period is not None and not (isinstance(period, tuple | list) and len(period) == 2):
        raise InputError(f"{name} must be a pair of dates, (first, last); got {period!r}.")


@dataclass(frozen=True)
class Options:
    """See `DataArray.cpd.fit`."""

    origin: Any = None
    response: str | Response = "auto"
    variance: str = "equal"
    slope: bool = True
    window: Any = None
    noise: str = "spectral"
    covariates: Any = None
    priors: Priors = field(default_factory=Priors)
    baseline: str = "auto"
    recovery_fraction: float = 0.25
    chains: int = 4
    draws: int | None = None
    warmup: int = 150
    seed: int | None = None
    progress: bool = True
    checkpoint: str | os.PathLike[str] | None = None
    scheduler: str = "auto"
    operator: str = "auto"
    resolution: str | float = "auto"
    lags: Any = None
    pool: str | None = None
    time: str | None = None
    lat: str | None = None
    lon: str | None = None
    vertical: str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.response, Response):
            check_response(self.response)
        else:
            check_option("response", self.response, ("auto", *NAMED))
        check_option("variance", self.variance, (*VARIANCES, "auto"))
        check_option("noise", self.noise, ("spectral", "separable"))
        check_option("baseline", self.baseline, ("auto", "free", "fixed"))
        check_option("scheduler", self.scheduler, SCHEDULERS)
        check_option("operator", self.operator, ("auto", "dense", "fft"))
        progress = False if self.progress is None else self.progress
        for name, flag in {"slope": self.slope, "progress": progress}.items():
            if not isinstance(flag, Real | np.bool_) or flag not in (True, False):
                raise InputError(f"{name} must be True or False; got {flag!r}.")
        for name, least in {"chains": 1, "draws": 8, "warmup": 5, "seed": 0}.items():
            value = getattr(self, name)
            optional = value is None and name in ("draws", "seed")
            if not optional and not (isinstance(value, Integral) and least <= int(value) < 2**63):
                raise InputError(f"{name} must be a whole number from {least}; got {value!r}.")
        fraction: Any = self.recovery_fraction
        if not (isinstance(fraction, Real) and 0 < float(fraction) < 1):
            raise InputError(f"recovery_fraction must lie between 0 and 1; got {fraction!r}.")
        if not isinstance(self.priors, Priors):
            raise InputError(f"priors must be an xcp.Priors; got {self.priors!r}.")
        if not isinstance(self.checkpoint, str | os.PathLike | None):
            raise InputError(f"checkpoint must be the path of a file; got {self.checkpoint!r}.")
        check_period("window", self.window)
        spacing: Any = self.resolution
        in_degrees = isinstance(spacing, Real) and spacing is not True and 0 < float(spacing) <= 180
        if not in_degrees and not (isinstance(spacing, str) and spacing in ("auto", "full")):
            raise InputError(
                f"resolution must be 'auto', 'full' or a spacing in degrees; got {spacing!r}."
            )
        for name, dim in {"pool": self.pool, "vertical": self.vertical}.items():
            if not isinstance(dim, str | None):
                raise InputError(f"{name} must be the name of one dimension; got {dim!r}.")
        if self.vertical is not None:
            if self.vertical == self.pool:
                raise InputError(f"pool and vertical are both {self.pool!r}. Leave one out.")
            self.refuse_papers_model("a vertical axis")

    def refuse_papers_model(self, given: str) -> None:
        """Raise `InputError` if these options ask for that model, which cannot use `given`."""
        asking = {
            "response": self.response != "auto",
            "variance": self.variance != "equal",
            "noise": self.papers_model_alone,
            "priors": self._has_papers_priors,
        }
        if names := [name for name, asks in asking.items() if asks]:
            raise InputError(
                f"The options {names} ask for the paper's model, which cannot use {given}. Leave "
                "them out, and the effect may take any shape."
            )

    @property
    def known_seed(self) -> int:
        assert self.seed is not None
        return int(self.seed)

    @property
    def settings(self) -> Settings:
        return Settings(
            recovery_fraction=float(self.recovery_fraction),
            draws=int(self.chains * (self.draws or 0)),
            variance_may_change=self.variance != "equal",
            response=str(self.response) if str(self.response) in NAMED else None,
        )

    @property
    def papers_model_alone(self) -> bool:
        """Whether the paper's model decides everything, even whether there is a change."""
        return self.noise == "separable"

    @property
    def _has_papers_priors(self) -> bool:
        fixed = {name: value for name, value in self.priors.fixed.items() if name != "tau0"}
        return (
            replace(self.priors, no_change=Priors().no_change, tau0=None, fixed=fixed) != Priors()
        )

    @property
    def names_a_model(self) -> bool:
        """Whether something was asked for that only the paper's model has."""
        return (self.response, self.variance) != ("auto", "equal") or self._has_papers_priors

    def attrs_without_chains(self, operator: str) -> dict[str, Any]:
        """What a free-form answer records of these options, and which of them it had no use for."""
        unused = {
            "response": isinstance(self.response, Response),
            "slope": not self.slope,
            "priors": self._has_papers_priors,
            "chains": self.chains != Options.chains and self.draws is None,
            "warmup": self.warmup != Options.warmup,
            "operator": self.operator != Options.operator,
        }
        return {
            "variance": "equal" if self.variance == "auto" else self.variance,
            "noise": self.noise,
            "operator": operator,
            "chains": self.chains,
            **({} if self.draws is None else {"draws": self.draws}),
            "warmup": self.warmup,
            "seed": self.known_seed,
            "unused_options": ", ".join(name for name, idle in unused.items() if idle),
        }

    @classmethod
    def of(cls, **given: Any) -> "Options":
        """Options from keywords, with a clear error for an unknown one."""
        for name in given:
            check_option("An option of fit", name, [item.name for item in fields(cls)])
        if given.get("priors") is None:
            given.pop("priors", None)
        return cls(**given)
