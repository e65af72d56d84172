"""The arguments of a fit, checked before any work is done."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core import Settings
from xr_changepoint.core.scheduling import SCHEDULERS
from xr_changepoint.errors import InputError, check_option
from xr_changepoint.labels.time.date_text import period_ends
from xr_changepoint.paper.priors import Priors

VARIANCES = ("equal", "increase", "decrease")


@dataclass(frozen=True)
class Options:
    """See `DataArray.cpd.fit`. Those that the model settles are filled in."""

    origin: Any = None
    model: str | None = None
    response: str | Callable[[Array], Array] = "auto"
    variance: str = "equal"
    slope: bool = True
    window: Any = None
    noise: str | None = None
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
    resolution: Any = None
    lags: Any = None
    pool: str | None = None
    time: str | None = None
    lat: str | None = None
    lon: str | None = None
    vertical: str | None = None

    def __post_init__(self) -> None:
        check_option("model", self.model, (None, "default", "paper"))
        if not callable(self.response):
            check_option("response, unless a function,", self.response, ("auto", "step", "pulse"))
        check_option("variance", self.variance, (*VARIANCES, "auto"))
        if not isinstance(self.noise, str | None) or self.noise not in (None, "separable"):
            raise InputError(
                f"noise can only be 'separable', which is the paper's; got {self.noise!r}. Leave "
                "it out, and the default model learns the noise from the data."
            )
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
        self._fill_in()
        spacing = self.resolution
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

        if self.model == "default" and self.paper:
            raise InputError(
                f"The options {self._asking} belong to the paper's model. Leave out them or model."
            )
        if self.response not in ("auto", "step"):
            self.refuse_papers_model("any response but a step")

    def _fill_in(self) -> None:
        exact = self.model == "paper"
        if self.window is not None:
            object.__setattr__(self, "window", period_ends("window", self.window))
        if exact:
            object.__setattr__(self, "noise", "separable")
        if self.resolution is None:
            object.__setattr__(self, "resolution", "full" if exact else "auto")
        if self.priors.no_change is None:
            priors = replace(self.priors, no_change="uniform" if exact else 0.5)
            object.__setattr__(self, "priors", priors)

    @property
    def _asking(self) -> list[str]:
        """The options that select the paper's model."""
        fixed = {name: value for name, value in self.priors.fixed.items() if name != "tau0"}
        asks = {
            "model" if self.model == "paper" else "noise": self.papers_verdict,
            "variance": self.variance != "equal",
            "priors": replace(self.priors, no_change=None, tau0=None, fixed=fixed) != Priors(),
        }
        return [name for name in asks if asks[name]]

    @property
    def paper(self) -> bool:
        """Whether the paper's model is fitted."""
        return bool(self._asking)

    @property
    def papers_verdict(self) -> bool:
        """Whether that model, and not the default's evidence, says if there is a change."""
        return self.noise == "separable"

    def refuse_papers_model(self, given: str) -> None:
        """Raise `InputError` if these options ask for that model, which cannot use `given`."""
        if self.paper:
            raise InputError(
                f"The options {self._asking} ask for the paper's model, which cannot use {given}. "
                "Leave them out to fit the default model, which can."
            )

    @property
    def axes(self) -> dict[str, Any]:
        """The names that were given for the input's coordinates. Outputs need none."""
        return {"time": self.time, "lat": self.lat, "lon": self.lon}

    @property
    def settings(self) -> Settings:
        return Settings(
            recovery_fraction=float(self.recovery_fraction),
            draws=int(self.chains * (self.draws or 0)),
            variance_may_change=self.variance != "equal",
            response=str(self.response) if self.response in ("step", "pulse") else None,
        )

    @property
    def facts(self) -> dict[str, Any]:
        """What a result records of these options, and which of them its model had no use for."""
        idle = () if self.paper else ("slope", "warmup", "operator")
        unused = [name for name in idle if getattr(self, name) != getattr(Options, name)]
        usual = Options(model=self.model).priors
        replaced = [name for name, prior in vars(self.priors).items() if prior != vars(usual)[name]]
        return {
            "model": "paper" if self.paper else "default",
            "seed": self.seed,
            "replaced_priors": ", ".join(replaced),
            "unused_options": ", ".join(unused),
        }

    @classmethod
    def of(cls, **given: Any) -> "Options":
        """Options from keywords, with a clear error for an unknown one."""
        for name in given:
            check_option("An option of fit", name, [item.name for item in fields(cls)])
        if given.get("priors") is None:
            given.pop("priors", None)
        return cls(**given)
