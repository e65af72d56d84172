"""From the sampler's `Posterior` to an `Estimate`."""

import numpy as np

from xr_changepoint._levels import FOUND
from xr_changepoint._types import Array
from xr_changepoint.core import Chains, Estimate, Event, Evidence, Panel, Settings
from xr_changepoint.core.curves import Curves
from xr_changepoint.core.intervals import mean_and_interval, median_and_interval
from xr_changepoint.core.least_squares import background_fit
from xr_changepoint.core.measures import measures_of
from xr_changepoint.core.speeds import speeds
from xr_changepoint.paper.posterior import Posterior
from xr_changepoint.paper.step import step_curves, step_table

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
    return [
        _estimate(posterior, panel, event, weighed, background, settings)
        for posterior, event, weighed in zip(posteriors, events, evidence, strict=True)
    ]


def _estimate(
    posterior: Posterior,
    panel: Panel,
    event: Event,
    evidence: Evidence | None,
    background: Array,
    settings: Settings,
) -> Estimate:
    drawn = float(posterior.scalars["any_change"].mean())
    probability = drawn if evidence is None else evidence.probability
    onsets = posterior.onset_probability[:, :-1] * (probability / drawn if drawn else 0.0)
    p_change = np.minimum(onsets.sum(axis=1), 1)
    level = None if panel.normal is None else panel.normal * np.exp(background)
    # (quantity, draw, N), with the sizes and the coefficients in the panel's units.
    fields = posterior.fields.swapaxes(0, 1)
    arrival, sizes = fields[0], fields[1:] * panel.scale.astype(np.float32)
    curves = _curves(arrival, sizes[0], sizes[1], panel.n_steps, level)
    arrival, shift, slope = np.where(arrival < panel.n_steps, [arrival, *sizes[:2]], np.nan)
    rises, falls = np.sum(shift > 0, axis=0), np.sum(shift < 0, axis=0)
    parameters = _with_per_degree(posterior.scalars, posterior.lag_scale)
    sampled = {name: name.removesuffix("_per_degree") for name in parameters}
    diagnostics = {name: posterior.diagnostics[source] for name, source in sampled.items()}
    starts = arrival[np.isfinite(arrival).any(axis=1)]
    starts = np.floor(np.nanmin(starts, axis=1))
    count = len(panel.covariates)
    return Estimate(
        curves=curves,
        measures=measures_of(curves, settings.recovery_fraction),
        probability=probability,
        start=float(starts.mean()) if starts.size else np.nan,
        onset_probability=np.column_stack([onsets, 1 - p_change]),
        significant=p_change * np.maximum(rises, falls) > FOUND * (rises + falls),
        signal=posterior.signal * panel.scale[:, None],
        background=background,
        whitened=posterior.whitened,
        size_draws={"shift": shift, "slope": slope},
        parameters=parameters,
        of_change=tuple(name for name in sampled if sampled[name] in posterior.of_change),
        attrs=posterior.attrs | {"recovery_fraction": settings.recovery_fraction},
        front_speeds=speeds(
            np.where(p_change > 1 / 2, arrival, np.nan), panel.places, event.origin_place
        ),
        covariate_effects=(
            np.stack([mean_and_interval(draws) for draws in sizes[2 : 2 + count]], axis=1)
            if count
            else None
        ),
        lag_weights=_lag_weights(panel, fields[3:]),
        level=level,
        chains=Chains(diagnostics, posterior.problems),
    )


def _with_per_degree(scalars: dict[str, Array], degrees: tuple[float, float]) -> dict[str, Array]:
    """Each beta followed by its value per degree, given the `degrees` in one unit of each."""
    units, out = dict(zip(("beta_lon", "beta_lat"), degrees, strict=True)), {}
    for name, draws in scalars.items():
        out[name] = draws
        if units.get(name, np.nan) > 0:
            out[f"{name}_per_degree"] = draws / units[name]
    return out


def _curves(
    arrival: Array, shift: Array, slope: Array, n_steps: int, level: Array | None
) -> Curves:
    """Some of the (draw, N) draws through time, in the input's units."""
    most = int(np.clip(_CURVE_BYTES // (4 * shift.shape[1] * n_steps), 40, _CURVE_DRAWS))
    kept = np.linspace(0, len(shift) - 1, min(most, len(shift))).round().astype(int)
    onsets, first = arrival.astype(int), min(int(arrival[kept].min()), n_steps - 1)
    table = step_table(np.eye(n_steps)[:, first:])
    values = np.array(
        [step_curves(table, onsets[d], shift[d], slope[d]).astype("f4") for d in kept]
    )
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
