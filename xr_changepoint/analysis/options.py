"""The arguments of a fit, checked before any work is done."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from numbers import Integral, Real
from typing import Any

from xr_changepoint._types import Array
from xr_changepoint.core import Settings
from xr_changepoint.core.scheduling import SCHEDULERS
from xr_changepoint.errors import InputError, check_flags, check_fraction, check_option
from xr_changepoint.labels.time.date_text import period_ends
from xr_changepoint.paper.priors import Priors

VARIANCES = ("equal", "increase", "decrease")
#: The keywords of `preprocess` that a call may mix with those of `fit`, with their defaults first.
PREPARING: dict[str, tuple[Any, ...]] = {
    "transform": ("auto", "log", None),
    "seasonal": ("climatology", "regression", "stl", None),
    "detrend": ("auto", True, False),
}
_CHOICES = {
    "model": (None, "default", "paper"),
    "variance": (*VARIANCES, "auto"),
    "baseline": ("auto", "free", "fixed"),
    "scheduler": SCHEDULERS,
    "operator": ("auto", "dense", "fft"),
}
_KINDS = {
    "priors": (Priors, "an xcp.Priors"),
    "checkpoint": (str | os.PathLike | None, "the path of a file"),
    **dict.fromkeys(("pool", "vertical"), (str | None, "the name of one dimension")),
}


@dataclass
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
        self._check_each()
        exact = self.model == "paper"
        self.window = None if self.window is None else period_ends("window", self.window)
        self.noise = "separable" if exact else self.noise
        if self.resolution is None:
            self.resolution = "full" if exact else "auto"
        if self.priors.no_change is None:
            self.priors = replace(self.priors, no_change="uniform" if exact else 0.5)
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

    def _check_each(self) -> None:
        for name, choices in _CHOICES.items():
            check_option(name, getattr(self, name), choices)
        for name, (kind, words) in _KINDS.items():
            if not isinstance(value := getattr(self, name), kind):
                raise InputError(f"{name} must be {words}; got {value!r}.")
        for name, least in {"chains": 1, "draws": 8, "warmup": 5, "seed": 0}.items():
            optional = (value := getattr(self, name)) is None and name in ("draws", "seed")
            if not optional and not (isinstance(value, Integral) and least <= int(value) < 2**63):
                raise InputError(f"{name} must be a whole number from {least}; got {value!r}.")
        if not callable(self.response):
            check_option("response, unless a function,", self.response, ("auto", "step", "pulse"))
        if not isinstance(self.noise, str | None) or self.noise not in (None, "separable"):
            raise InputError(
                f"noise can only be 'separable', which is the paper's; got {self.noise!r}. Leave "
                "it out, and the default model learns the noise from the data."
            )
        check_flags(slope=self.slope, progress=False if self.progress is None else self.progress)
        check_fraction("recovery_fraction", self.recovery_fraction)
        size = self.resolution
        in_degrees = isinstance(size, Real) and size is not True and 0 < float(size) <= 180
        if not (in_degrees or (isinstance(size, str | None) and size in ("auto", "full", None))):
            raise InputError(f"resolution must be 'auto', 'full' or in degrees; got {size!r}.")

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

    @property
    def prior_on_date(self) -> bool:
        """Whether the priors weight the dates, or fix one."""
        return bool(self.priors.tau0) or "tau0" in self.priors.fixed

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
