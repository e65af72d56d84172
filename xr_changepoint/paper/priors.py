"""Every prior of the model, and the defaults that depend on the data's size and scale."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, get_args

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError, check_option
from xr_changepoint.paper.distributions import InverseGamma, LogNormal, Normal, Positive, Uniform

_FAMILIES: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(("level", "gamma0", "gamma1", "beta_lon", "beta_lat"), (Normal,)),
    "lag_variance": (InverseGamma,),
    **dict.fromkeys(
        ("noise_variance", "nugget_variance", "extra_variance", "spatial_decay", "temporal_decay"),
        get_args(Positive),
    ),
}
_DECAY_GRIDS = ("lag_decay", "shift_decay", "slope_decay")


@dataclass(frozen=True)
class Priors:
    """Priors of the model. Leave one out, or pass None, for its default.

    `no_change` and `tau0` apply to every fit; any other selects the paper's model. Sizes are in
    the baseline's standard deviations after ``preprocess``, and otherwise in the data's units.
    Below, *s* is the standard deviation of all the data in those units, *M* the number of steps
    and *D* the largest distance between places, in radians.

    Parameters
    ----------
    no_change : float or "uniform"
        Probability of no change anywhere. ``"uniform"`` weighs it as much as one allowed date.
        Default: ``"uniform"`` with ``model="paper"``, and otherwise one half.
    tau0 : sequence of float, optional
        Weight of each of the M steps as the start of the change; `window` narrows it further.
        Default: equal.
    level, gamma0, gamma1 : Normal, optional
        Mean before the change, mean shift and mean slope. Defaults: the data's mean ± 3 *s*,
        0 ± 3 *s* and 0 ± 6 *s* / *M*.
    beta_lon, beta_lat : Normal, optional
        Growth of the log lag with one standard deviation of distance from the origin.
        Default: 0 ± 2.
    lag_variance : InverseGamma, optional
        Variance of the log lag about that trend. Default: ``InverseGamma(0.5, 0.1)``.
    lag_decay, shift_decay, slope_decay : sequence of float, optional
        The equally likely values of each field's spatial decay, per radian. Default: 25 values
        in geometric steps from 0.3 / *D* to 100 / *D*.
    max_spread : float, optional
        Each field of sizes has a standard deviation, relative to its mean, that is uniform
        between 0 and this. Default: 1/3.
    extra_variance : LogNormal, InverseGamma or Uniform, optional
        Size of a change in variance. Default: ``LogNormal(s**2 / 2, 1.5)``.
    noise_variance, nugget_variance : LogNormal, InverseGamma or Uniform, optional
        Of the correlated noise and of the white. Default: ``InverseGamma(0.1, s**2 / 1000)``.
    spatial_decay, temporal_decay : LogNormal, InverseGamma or Uniform, optional
        Of the correlated noise. Defaults: uniform from 0.05 / *D* to 200 / *D* per radian, and
        from 0.01 to 6 per step.
    fixed : mapping of str to float
        Parameters that are known. Any name above that has a family or a list of values, and
        ``"tau0"``. They are left out of the result's ``parameters``.

    Examples
    --------
    >>> Priors(no_change=0.9, gamma0=Normal(-1, 1)).no_change
    0.9
    """

    no_change: float | Literal["uniform"] | None = None
    tau0: Sequence[float] | None = None
    level: Normal | None = None
    gamma0: Normal | None = None
    gamma1: Normal | None = None
    beta_lon: Normal | None = None
    beta_lat: Normal | None = None
    lag_variance: InverseGamma | None = None
    lag_decay: Sequence[float] | None = None
    shift_decay: Sequence[float] | None = None
    slope_decay: Sequence[float] | None = None
    max_spread: float | None = None
    extra_variance: Positive | None = None
    noise_variance: Positive | None = None
    nugget_variance: Positive | None = None
    spatial_decay: Positive | None = None
    temporal_decay: Positive | None = None
    fixed: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        chance = self.no_change
        if chance not in (None, "uniform") and (isinstance(chance, str) or not 0 <= chance < 1):
            raise InputError(f"no_change must be 'uniform' or in [0, 1); got {chance!r}.")
        if self.max_spread is not None and not 0 < self.max_spread < math.inf:
            raise InputError(f"max_spread must be positive; got {self.max_spread!r}.")
        for name, families in _FAMILIES.items():
            prior = getattr(self, name)
            if prior is not None and not isinstance(prior, families):
                wanted = " or ".join(f"xcp.{family.__name__}" for family in families)
                raise InputError(f"The prior of {name} must be an {wanted}; got {prior!r}.")
        for name in ("tau0", *_DECAY_GRIDS):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, _checked_values(name, getattr(self, name)))
        for name in self.fixed:
            check_option("A key of fixed", name, ["tau0", *_FAMILIES, *_DECAY_GRIDS])


def _checked_values(name: str, given: Sequence[float]) -> tuple[float, ...]:
    values = np.asarray(given, dtype=float)
    usable = values.ndim == 1 and np.isfinite(values).all() and (values > 0).any()
    if not usable or (values < 0).any() or (name != "tau0" and (values == 0).any()):
        raise InputError(f"{name} must be a sequence of positive numbers; got {given!r}.")
    return tuple((values if name == "tau0" else np.sort(values)).tolist())


def with_defaults(priors: Priors, values: Array, diameter: float) -> Any:
    """`priors` with defaults but for `tau0`, and fixed values as narrow priors."""
    centre, scale = float(np.nanmean(values)), float(np.nanstd(values))
    weak_variance = InverseGamma(0.1, scale**2 / 1000)
    defaults: dict[str, Any] = {
        **dict.fromkeys(("beta_lon", "beta_lat"), Normal(0.0, 2.0)),
        "no_change": 0.5,
        "lag_variance": InverseGamma(0.5, 0.1),
        "max_spread": 1 / 3,
        "level": Normal(centre, 3 * scale),
        "gamma0": Normal(0.0, 3 * scale),
        "gamma1": Normal(0.0, 6 * scale / values.shape[1]),
        **dict.fromkeys(_DECAY_GRIDS, np.geomspace(0.3, 100, 25) / diameter),
        "extra_variance": LogNormal(scale**2 / 2, 1.5),
        "noise_variance": weak_variance,
        "nugget_variance": weak_variance,
        "spatial_decay": Uniform(0.05 / diameter, 200 / diameter),
        "temporal_decay": Uniform(0.01, 6.0),
    }
    chosen = {name: value for name, value in defaults.items() if getattr(priors, name) is None}
    for name, value in priors.fixed.items():
        if name in _DECAY_GRIDS:
            chosen[name] = (value,)
        elif name == "lag_variance":
            chosen[name] = InverseGamma(1e8, 1e8 * value)
        elif name != "tau0":
            is_normal = Normal in _FAMILIES[name]
            narrow = 1e-5 * (1.0 if name.startswith("beta") else scale)
            chosen[name] = Normal(value, narrow) if is_normal else LogNormal(value, 1e-4)
    return replace(priors, **chosen)


def start_weights(priors: Priors, n_steps: int, window: tuple[int, int]) -> Array:
    """Prior probability of each step as the start, given a change."""
    weights = np.ones(n_steps) if priors.tau0 is None else np.array(priors.tau0, dtype=float)
    if len(weights) != n_steps:
        raise InputError(
            f"priors.tau0 has {len(weights)} weights but the record has {n_steps} steps. "
            "Give one weight for each step."
        )
    steps = np.arange(n_steps)
    weights *= (window[0] <= steps) & (steps <= window[1])
    weights *= steps == priors.fixed.get("tau0", steps)
    if not weights.any():
        raise InputError(
            "No date is left for the earliest onset: the window and priors.tau0 must share a "
            "step after the record's first. Widen the window."
        )
    return weights / weights.sum()
