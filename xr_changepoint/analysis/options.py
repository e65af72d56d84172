"""The arguments of a fit, checked before any work is done."""

import os
from dataclasses import dataclass, field, fields, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from xr_changepoint.errors import InputError, check_option
from xr_changepoint.execution.driver import sample
from xr_changepoint.execution.schedulers import SCHEDULERS
from xr_changepoint.model.priors import Priors
from xr_changepoint.model.problem import Problem
from xr_changepoint.model.response import NAMED, Response, check_response
from xr_changepoint.posterior import Posterior
from xr_changepoint.sampler.run import Sampling

VARIANCES = ("equal", "increase", "decrease")
_SCOUT_DRAWS, _SCOUT_WARMUP = 16, 40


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
        if isinstance(self.slope, str) or self.slope not in (True, False):
            raise InputError(f"slope must be True or False; got {self.slope!r}.")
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
        if not isinstance(self.pool, str | None):
            raise InputError(f"pool must be the name of one dimension; got {self.pool!r}.")

    @property
    def names_a_model(self) -> bool:
        """Whether something was asked for that only the paper's model has."""
        fixed = {name: value for name, value in self.priors.fixed.items() if name != "tau0"}
        priors = replace(self.priors, no_change=Priors().no_change, tau0=None, fixed=fixed)
        return (self.response, self.variance, priors) != ("auto", "equal", Priors())

    @classmethod
    def of(cls, **given: Any) -> "Options":
        """Options from keywords, with a clear error for an unknown one."""
        for name in given:
            check_option("An option of fit", name, [item.name for item in fields(cls)])
        if given.get("priors") is None:
            given.pop("priors", None)
        return cls(**given)

    def sample(self, problems: list[Problem]) -> list[Posterior]:
        """Fit `problems` as these options say."""
        draws = None if self.draws is None else int(self.draws)
        return sample(
            problems,
            Sampling(int(self.chains), draws, int(self.warmup)),
            seed=None if self.seed is None else int(self.seed),
            scheduler=self.scheduler,
            checkpoint=None if self.checkpoint is None else Path(self.checkpoint).expanduser(),
            progress=bool(self.progress),
        )

    def scout(self, problems: list[Problem], chains: int) -> list[Posterior]:
        """A very short run of each problem: enough to see how well the paper's model can fit."""
        if not problems:
            return []
        # A few chains are not worth starting workers for.
        scheduler = "synchronous" if len(problems) < 4 else self.scheduler
        sampling = Sampling(chains, _SCOUT_DRAWS, _SCOUT_WARMUP)
        return sample(problems, sampling, seed=self.seed, scheduler=scheduler)
