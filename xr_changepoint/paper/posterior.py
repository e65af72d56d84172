"""What the sampler finds, which `paper.estimate` turns into an `Estimate`."""

from dataclasses import dataclass
from typing import Protocol

from xr_changepoint._types import Array


class DrawnCurves(Protocol):
    """Joint draws of the change alone."""

    def __call__(self, draws: Array, places: Array) -> Array:
        """Float32 (draws, places, M) for two arrays of indices."""
        ...


@dataclass
class Posterior:
    """One fit of N places and M steps, in the units of the anomalies that were fitted.

    Times are in steps from the start of the record: step ``t`` spans ``[t, t + 1)``.

    Attributes
    ----------
    scalars
        Draws of each scalar parameter, (chain, draw). ``any_change`` is 1 or 0. ``tau0`` is M
        in a draw without a change; the other names in `of_change` then hold draws of their
        prior, so they are summarised over the draws with a change.
    of_change
        Names of the scalars that describe the change and not the noise.
    diagnostics
        ``(r_hat, ess_bulk, ess_tail)`` of each scalar; for those in `of_change`, of the draws with
        a change, and NaN if these are too few.
    problems
        One sentence for each reason why the chains have not converged; empty if they have.
    onset_probability
        (N, M + 1). Column ``t`` is the probability that step ``t`` is the first affected one;
        the last column is that of no change.
    signal
        (N, M). Posterior mean of the change alone.
    fitted
        (N, M). `signal` plus the level, the covariates and any baseline terms.
    fields
        Thinned joint draws, each (kept, N) and NaN where the place does not change in that
        draw: ``shift`` and ``slope`` (per step; zero without a slope), and for a pulse
        ``arrival``, ``peak_time`` and ``recovery``, which may lie beyond M. A pulse's ``shift``
        is its peak and its ``slope`` the mean rate of change from the peak to recovery.
    covariate_effects
        (kept, covariate, N). Change in the anomaly for one unit of each covariate.
    whitened
        (N, M). Residuals of the fitted mean, whitened by the fitted noise: independent standard
        normal if the model is right. NaN in gaps.
    lag_scale
        Degrees of longitude and of latitude in one unit of the lags that ``beta_lon`` and
        ``beta_lat`` multiply. A beta that is absent from `scalars` has a scale of NaN.
    origin
        Index of the origin among the N places, or None without diffusion.
    attrs
        Flat, netCDF-safe facts: ``response``, ``response_reason`` (a sentence),
        ``response_margin``, ``variance``, ``noise``, ``operator``, ``dic``,
        ``effective_parameters``, the Monte Carlo errors ``dic_mcse`` and ``p_any_change_mcse``,
        ``chains_replaced``, ``distinct_starts``, ``seed``, ``chains``, ``draws``, ``warmup`` and
        other settings. Chains on several fronts add ``fronts``, ``front_log_weights`` and
        ``fronts_note`` (sentences).
    curves
        The draws whose mean is `signal`, thinned and ordered as `fields` are.
    arrivals
        (kept, N). The time of arrival in the same draws, NaN where there is none. For a step, the
        data inform only its whole part, and the prior of the lags gives the rest.
    """

    scalars: dict[str, Array]
    of_change: tuple[str, ...]
    diagnostics: dict[str, tuple[float, float, float]]
    problems: list[str]
    onset_probability: Array
    signal: Array
    fitted: Array
    fields: dict[str, Array]
    covariate_effects: Array
    whitened: Array
    lag_scale: tuple[float, float]
    origin: int | None
    attrs: dict[str, str | int | float]
    curves: DrawnCurves
    arrivals: Array
