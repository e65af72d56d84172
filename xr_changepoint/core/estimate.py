"""What every method says of one event's effect."""

from dataclasses import dataclass, field

from xr_changepoint._types import Array
from xr_changepoint.core.curves import Curves
from xr_changepoint.core.measures import Measures


@dataclass(frozen=True)
class Chains:
    """How far Markov chains can be trusted."""

    #: ``(r_hat, ess_bulk, ess_tail)`` of each parameter.
    diagnostics: dict[str, tuple[float, float, float]]
    #: One sentence for each reason why they have not converged; empty if they have.
    problems: list[str]


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """One event's effect on one panel. An estimate with its 95% interval has a first axis of 3."""

    # In the input's units.
    curves: Curves
    #: The mean and bounds of the curves, and the peak, recovery and so on of each draw.
    measures: Measures

    #: Probability of a change anywhere.
    probability: float
    #: The mean step at which the effect begins anywhere.
    start: float = float("nan")
    #: (N, M + 1) probability that each step is the first affected one; last, of no change.
    onset_probability: Array
    #: (N,) where the sign of the effect is known.
    significant: Array

    # In the units of the panel's values, which are log ratios after a log.
    #: (N, M) this event's mean effect, and the fit of all that is no event, through the gaps too.
    signal: Array
    background: Array
    #: After a log, (N, M) the level that the log ratios refer to, in the input's units.
    level: Array | None = None

    #: Facts to record in the result, such as ``response`` and ``recovery_fraction``.
    attrs: dict[str, str | int | float] = field(default_factory=dict)
    #: (3,) degrees per step, in ``"lat"`` and ``"lon"``.
    front_speeds: dict[str, Array] = field(default_factory=dict)
    #: (N,) the probability that the change began at each place, if that was asked for.
    origin_probability: Array | None = None
    #: (3, covariate, N) the effect of one unit, and (3, covariate, lag) its share at each lag.
    covariate_effects: Array | None = None
    lag_weights: Array | None = None
    chains: Chains | None = None

    # Only the paper's model has the rest.
    #: (N, M) residuals that are standard normal if the noise is as assumed; NaN in gaps.
    whitened: Array | None = None
    #: (D, N) ``shift`` and ``slope``; NaN where a place does not change in that draw.
    size_draws: dict[str, Array] = field(default_factory=dict)
    #: (chain, draw) each scalar. ``any_change`` is 1 or 0, and those named in `of_change` mean
    #: something only where it is 1.
    parameters: dict[str, Array] = field(default_factory=dict)
    of_change: tuple[str, ...] = ()
