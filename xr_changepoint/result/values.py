"""The value of each variable for one fit, as plain arrays with the places last."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from xr_changepoint._levels import LOWER, UPPER
from xr_changepoint._types import Array
from xr_changepoint.core import Estimate, Panel
from xr_changepoint.core.intervals import onset_and_interval
from xr_changepoint.labels import Field
from xr_changepoint.result.stored import to_store

STATISTICS = ("mean", "sd", "lower", "upper", "r_hat", "ess_bulk", "ess_tail")
#: What is reported of the effect's curve, at a place or over a region.
MEASURES = ("peak", "e_folding", "integrated_effect")
#: Draws of each parameter in all, and rows that they lie in, unless others were asked for.
_PARAMETER_DRAWS, _ROWS = 320, 4


@dataclass(frozen=True, eq=False)
class Answer:
    """One event in one member."""

    panel: Panel
    estimate: Estimate
    #: Which of the field's cells, or of its blocks, the panel's places are.
    valid: Array
    #: What is reported of the evidence, by the names of its variables.
    evidence: dict[str, float] = field(default_factory=dict)
    origin: tuple[float, float] | None = None


def values_of(answer: Answer, field: Field, most_draws: int | None) -> dict[str, Any]:
    """By the names of `variables`, apart from the data's own series and the parameters."""
    estimate, n_steps = answer.estimate, answer.panel.n_steps
    measures, onsets, sizes = estimate.measures, estimate.onset_probability, dict(estimate.sizes)
    values: dict[str, Any] = {
        "p_any_change": estimate.probability,
        **answer.evidence,
        "tau": onset_and_interval(onsets, is_gradual(estimate)).astype(float),
        "p_change": np.clip(1.0 - onsets[:, -1].astype(float), 0, 1),
        "p_onset": onsets[:, :-1].T,
        "mean_shift": sizes.pop("shift"),
        **sizes,
        **{name: measures.estimate(name) for name in MEASURES},
        "effect": measures.curve().astype(np.float32).transpose(0, 2, 1),
        "covariate_effect": estimate.covariate_effects,
        "lag_weight": estimate.lag_weights,
    }
    signed = np.prod(np.sign(values["peak"][1:]), axis=0) > 0
    values["significant"] = (estimate.significant & signed).astype(float)
    for date, time in (("peak_date", "peak_time"), ("recovery_date", "recovery")):
        # The sampler's own times are exact, where the effect is its curve.
        exact = estimate.attrs["effect_model"] == "paper" and time in sizes
        values[date] = sizes[time][0] if exact else measures.of_mean[time]
    if "recovery" in sizes:
        recovery = sizes["recovery"][0]
        values["recovery_beyond_record"] = np.where(np.isnan(recovery), np.nan, recovery >= n_steps)
    if answer.origin is not None and field.space.kind != "single":
        values["origin_lat"] = answer.origin[1]
        values["origin_lon"] = None if field.space.kind == "zonal" else answer.origin[0]
        for direction, speed in estimate.front_speeds.items():
            values[f"front_speed_{direction}"] = speed * (field.time.steps_per_month or 1.0)
    values["effect_patterns"], values["effect_weights"], values["effect_knots"] = to_store(
        estimate.curves, answer.panel.places.weight, field.space.n_cells
    )
    for name, draws in estimate.size_draws.items():
        kept = draws[:: -(-len(draws) // most_draws)] if most_draws else draws
        values[f"{name}_draws"] = kept.astype(np.float32, copy=False)
    values["n_joint_draws"] = float(len(values["shift_draws"]))
    return {name: value for name, value in values.items() if value is not None}


def series_of(answers: list[Answer], observed: Array, precision: type) -> dict[str, Array]:
    """What one member's events share: the standardised anomalies at its cells, and their fit."""
    panel, estimate = answers[0].panel, answers[0].estimate
    scale, signal = panel.scale[:, None], sum(one.estimate.signal for one in answers)
    expected = estimate.background
    if panel.normal is not None and estimate.level is not None:
        expected = np.log(estimate.level / panel.normal)
        if not is_gradual(estimate):  # The paper's model is one of the logs.
            expected = expected + smearing(panel.values - signal - estimate.background)
    # Preprocessing's trend is out of the anomalies, and so must be out of their fit.
    series = {
        "observed": observed,
        "fitted": (signal + estimate.background - panel.trend) / scale,
        "fitted_background": (expected - panel.trend) / scale,
    }
    return {name: values.astype(precision, copy=False).T for name, values in series.items()} | {
        "whitened": estimate.whitened.astype(np.float32).T
    }


def smearing(residuals: Array) -> Array:
    """(N, 1) the log of a mean over its median, from (N, M) residuals in logs: Duan's estimate."""
    count = np.isfinite(residuals).sum(axis=1, keepdims=True)
    total = np.nansum(np.exp(residuals), axis=1, keepdims=True)
    return np.log(total / np.where(count > 0, count, np.nan))


def is_gradual(estimate: Estimate) -> bool:
    """Whether the onsets are read off a free-form effect."""
    return estimate.attrs["dates_model"] == "free"


def draws_shape(estimate: Estimate) -> tuple[int, int]:
    """The sizes of ``chain`` and ``draw``. Draws from no chain lie in rows, as ArviZ wants them."""
    draws = estimate.parameters["any_change"]
    if draws.ndim == 2:
        return draws.shape[0], draws.shape[1]
    asked = int(estimate.attrs.get("chains", _ROWS))
    length = int(estimate.attrs.get("draws", max(_PARAMETER_DRAWS // asked, 8)))
    rows = min(asked, len(draws) // 8)
    return rows, min(length, len(draws) // rows)


def parameters_of(estimate: Estimate) -> dict[str, tuple[Array, Array]]:
    """Each scalar's `STATISTICS` and its (chain, draw) values."""
    shape, out = draws_shape(estimate), {}
    every = {
        name: np.ravel(draws)[: shape[0] * shape[1]].reshape(shape).astype(float)
        for name, draws in estimate.parameters.items()
    }
    diagnostics = {} if estimate.chains is None else estimate.chains.diagnostics
    for name, draws in every.items():
        used = draws[every["any_change"] > 0] if name in estimate.of_change else draws.ravel()
        moments = np.full(4, np.nan)
        if used.size:
            # An interval of whole steps should have whole steps as its ends.
            whole = bool((used == used.round()).all())
            ends = np.quantile(used, [LOWER, UPPER], method="inverted_cdf" if whole else "linear")
            moments[:] = used.mean(), used.std(ddof=min(1, used.size - 1)), *ends
        out[name] = np.append(moments, diagnostics.get(name, (np.nan,) * 3)), draws
    return out
