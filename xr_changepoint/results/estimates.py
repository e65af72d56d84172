"""One fit's draws reduced to the result's values, on plain arrays."""

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.posterior import Posterior
from xr_changepoint.results.intervals import (
    LOWER,
    UPPER,
    draw_mean,
    mean_and_interval,
    median_and_interval,
    onset_and_interval,
)

STATISTICS = ("mean", "sd", "lower", "upper", "r_hat", "ess_bulk", "ess_tail")
PULSE_TIMES = ("arrival", "peak_time", "recovery")


def with_bounds(name: str, rows: Array) -> dict[str, Array]:
    """An estimate and its two bounds under their variables' names."""
    return dict(zip((name, f"{name}_lower", f"{name}_upper"), rows, strict=True))


def is_gradual(posterior: Posterior) -> bool:
    """Whether the onsets are read off a free-form effect."""
    return posterior.attrs.get("dates_model") == "free"


def place_estimates(posterior: Posterior, scale: Array) -> dict[str, Array]:
    """One value for each fitted place, with sizes multiplied by `scale`."""
    probability = posterior.onset_probability
    out = with_bounds("tau", onset_and_interval(probability, is_gradual(posterior)).astype(float))
    out["p_change"] = np.clip(1.0 - probability[:, -1].astype(float), 0, 1)
    out |= with_bounds("mean_shift", mean_and_interval(posterior.fields["shift"]) * scale)
    out |= with_bounds("slope", mean_and_interval(posterior.fields["slope"]) * scale)
    for name in (name for name in PULSE_TIMES if name in posterior.fields):
        # Medians, because a slow decay gives the time of recovery a very long tail.
        out |= with_bounds(name, median_and_interval(posterior.fields[name]))
    if "recovery" in posterior.fields:
        n_steps, draws = probability.shape[1] - 1, posterior.fields["recovery"]
        out["recovery_beyond_record"] = _indicator(out["recovery"] >= n_steps, out["recovery"])
        out["p_recovered"] = draw_mean(_indicator(draws < n_steps, draws))
    return out


def _indicator(holds: Array, values: Array) -> Array:
    return np.where(np.isnan(values), np.float32("nan"), holds)


def covariate_estimates(posterior: Posterior, scale: Array) -> dict[str, Array]:
    """Each covariate's effect, (covariate, place), multiplied by `scale`."""
    kept, *shape = posterior.covariate_effects.shape
    rows = mean_and_interval(posterior.covariate_effects.reshape(kept, -1))
    return with_bounds("covariate_effect", rows.reshape(3, *shape) * scale)


def scalar_parameters(posterior: Posterior) -> dict[str, tuple[Array, Array]]:
    """Each scalar's (chain, draw) values and its `STATISTICS`, with beta per degree added."""
    changed = np.asarray(posterior.scalars.get("any_change", 1)) > 0
    per_degree = dict(zip(("beta_lon", "beta_lat"), posterior.lag_scale, strict=True))
    out = {}
    for name, given in posterior.scalars.items():
        draws = np.asarray(given, dtype=float)
        conditional = name != "any_change" and name in (*posterior.of_change, "tau0")
        used = draws[np.broadcast_to(changed, draws.shape)] if conditional else draws.ravel()
        moments = np.full(4, np.nan)
        if used.size:
            # An interval of whole steps should have whole steps as its ends.
            whole = bool((used == used.round()).all())
            ends = np.quantile(used, [LOWER, UPPER], method="inverted_cdf" if whole else "linear")
            moments[:] = used.mean(), used.std(ddof=min(1, used.size - 1)), *ends
        diagnostics = posterior.diagnostics.get(name, (np.nan,) * 3)
        out[name] = draws, np.append(moments, diagnostics)
        if per_degree.get(name, np.nan) > 0:
            degrees = per_degree[name]
            out[f"{name}_per_degree"] = draws / degrees, np.append(moments / degrees, diagnostics)
    return out
