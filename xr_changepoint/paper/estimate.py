"""From the sampler's `Posterior` to an `Estimate`."""

import numpy as np

from xr_changepoint._levels import FOUND
from xr_changepoint._types import Array
from xr_changepoint.core import Chains, Estimate, Event, Evidence, Panel, Settings
from xr_changepoint.core.curves import Curves
from xr_changepoint.core.intervals import draw_mean, mean_and_interval, median_and_interval
from xr_changepoint.core.least_squares import background_fit
from xr_changepoint.core.measures import measures_of
from xr_changepoint.core.speeds import speeds
from xr_changepoint.paper.chain import BESIDE_THE_CHANGE
from xr_changepoint.paper.posterior import Posterior

_CURVE_DRAWS, _CURVE_BYTES = 400, 256 * 2**20


def as_estimates(
    posteriors: list[Posterior],
    panel: Panel,
    events: list[Event],
    evidence: list[Evidence | None],
    settings: Settings,
) -> list[Estimate]:
    """Each event's estimate. Its `evidence`, if any, gives the probability of a change."""
    scale = panel.scale[:, None]
    background = posteriors[0].background * scale + panel.trend
    if len(posteriors) > 1:
        signal = sum(one.signal for one in posteriors) * scale
        background = background_fit(panel.values - signal, panel.terms())
    level = None if panel.normal is None else panel.normal * np.exp(background)

    def estimate(posterior: Posterior, event: Event, weighed: Evidence | None) -> Estimate:
        drawn = float(posterior.scalars["any_change"].mean())
        probability = drawn if weighed is None else weighed.probability
        onsets = posterior.onset_probability[:, :-1] * (probability / drawn if drawn else 0.0)
        p_change = np.minimum(onsets.sum(axis=1), 1)
        # (quantity, draw, N), with the sizes and the coefficients in the panel's units.
        fields = posterior.fields.swapaxes(0, 1)
        arrival, sizes = fields[0], fields[1:] * panel.scale.astype(np.float32)
        curves = _curves(arrival, sizes[0], sizes[1], panel.n_steps, level)
        arrival, shift, slope = np.where(arrival < panel.n_steps, [arrival, *sizes[:2]], np.nan)
        rises, falls = np.sum(shift > 0, axis=0), np.sum(shift < 0, axis=0)
        starts = np.floor(np.fmin.reduce(arrival, axis=1, keepdims=True))
        effects = [mean_and_interval(draws) for draws in sizes[2 : 2 + len(panel.covariates)]]
        dates = np.where(p_change > 1 / 2, arrival, np.nan)
        return Estimate(
            curves=curves,
            measures=measures_of(curves, settings.recovery_fraction),
            probability=probability,
            start=float(draw_mean(starts)[0]),
            onset_probability=np.column_stack([onsets, 1 - p_change]),
            significant=p_change * np.maximum(rises, falls) > FOUND * (rises + falls),
            signal=posterior.signal * scale,
            background=background,
            whitened=posterior.whitened,
            size_draws={"shift": shift, "slope": slope},
            parameters=posterior.scalars,
            of_change=tuple(name for name in posterior.scalars if name not in BESIDE_THE_CHANGE),
            attrs=posterior.attrs | {"recovery_fraction": settings.recovery_fraction},
            front_speeds=speeds(dates, panel.places, event.origin_place),
            covariate_effects=np.stack(effects, axis=1) if effects else None,
            lag_weights=_lag_weights(panel, fields[3:]),
            level=level,
            chains=Chains(posterior.diagnostics, posterior.problems),
        )

    return [estimate(*each) for each in zip(posteriors, events, evidence, strict=True)]


def _curves(
    arrival: Array, shift: Array, slope: Array, n_steps: int, level: Array | None
) -> Curves:
    """Some of the (draw, N) draws through time, in the input's units."""
    most = int(np.clip(_CURVE_BYTES // (4 * shift.shape[1] * n_steps), 40, _CURVE_DRAWS))
    kept = np.linspace(0, len(shift) - 1, min(most, len(shift))).round().astype(int)
    onsets, first = np.floor(arrival[kept, :, None]), min(int(arrival[kept].min()), n_steps - 1)
    count = np.arange(first + 1, n_steps + 1, dtype=np.float32) - onsets
    values = np.where(count > 0, shift[kept, :, None] + slope[kept, :, None] * count, 0)
    if level is not None:
        values = np.expm1(values) * np.nan_to_num(level[:, first:]).astype(np.float32)
    return Curves(None, values, np.arange(first, n_steps), n_steps)


def _lag_weights(panel: Panel, coefficients: Array) -> Array | None:
    """(3, covariate, lag) from the (regressor, draw, N) `coefficients`; NaN past a longest lag.

    Each place has weights of its own. They are pooled by their regression on the total effect.
    """
    longest = max((len(covariate.lagged) for covariate in panel.covariates), default=1)
    out = np.full((3, len(panel.covariates), longest), np.nan)
    for index, covariate in enumerate(panel.covariates):
        mixtures = np.linalg.lstsq(covariate.lagged.T, panel.regressors[:, covariate.columns])[0]
        pooled = mixtures @ (coefficients[covariate.columns] @ coefficients[index].mean(axis=0))
        out[:, index, : len(pooled)] = median_and_interval((pooled / pooled.sum(axis=0)).T)
    return out if longest > 1 else None
