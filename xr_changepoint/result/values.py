"""The value of each variable for one fit, as plain arrays with the places last."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from xr_changepoint._levels import FOUND, LOWER, UPPER
from xr_changepoint._types import Array
from xr_changepoint.core import Estimate, Panel
from xr_changepoint.core.intervals import mean_and_interval, mode_and_interval, onset_and_interval
from xr_changepoint.labels import Field
from xr_changepoint.result.attributes import Facts
from xr_changepoint.result.stored import to_store

STATISTICS = ("mean", "sd", "lower", "upper", "r_hat", "ess_bulk", "ess_tail")
#: What is reported of the effect's curve, at a place or over a region.
MEASURES = ("peak", "e_folding", "integrated_effect")
#: Limits on the paper's joint draws of one field, which a large grid has at every cell.
_DRAWN_VALUES, _FEWEST_DRAWS = 10_000_000, 40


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

    @property
    def paper(self) -> bool:
        """Whether the paper's model was fitted."""
        return self.estimate.attrs.get("model") == "paper"

    @property
    def dated(self) -> bool:
        """Whether dates are reported."""
        return self.estimate.dated if self.paper else self.estimate.probability > FOUND

    @property
    def start(self) -> float:
        """The step at which the effect begins anywhere."""
        estimate = self.estimate
        if np.isnan(estimate.start) and "start" in estimate.parameters:
            return float(np.mean(estimate.parameters["start"]))
        return estimate.start


def facts_of(answer: Answer, field: Field) -> Facts:
    """What is recorded of one fit."""
    estimate = answer.estimate
    problems = [] if estimate.chains is None else estimate.chains.problems
    facts: Facts = {"model": "default", **estimate.attrs, "drifts": answer.panel.drifts}
    facts |= {"converged": not problems, "convergence_problems": "\n".join(problems)}
    facts |= {"start": answer.start, "log_bayes_factor": answer.evidence.get("log_bayes_factor")}
    if answer.origin is not None and field.space.kind != "single":
        facts["origin_lon"] = None if field.space.kind == "zonal" else answer.origin[0]
        facts["origin_lat"] = answer.origin[1]
    if answer.paper:
        facts["chains"], facts["draws"] = estimate.parameters["any_change"].shape
        facts["n_joint_draws"] = len(_thinned(estimate.size_draws["shift"], field))
    else:
        facts.setdefault("draws", len(estimate.curves.weights))
    return facts


def values_of(answer: Answer, field: Field) -> dict[str, Any]:
    """By the names of `variables`, apart from the data's own series and the parameters."""
    estimate, measures, space = answer.estimate, answer.estimate.measures, field.space
    onsets = estimate.onset_probability
    if not answer.paper:
        after = answer.panel.values[:, int(np.nan_to_num(answer.start)) :]
        onsets = np.where(np.isfinite(after).any(axis=1, keepdims=True), onsets, np.nan)
    values: dict[str, Any] = {
        "p_any_change": estimate.probability,
        **answer.evidence,
        "tau": onsets_of(onsets, answer.paper),
        "p_change": np.clip(1.0 - onsets[:, -1].astype(float), 0, 1),
        "p_onset": onsets[:, :-1].T.astype(np.float32),
        "peak_date": measures.of_mean["peak_time"],
        "recovery_date": measures.of_mean["recovery"],
        **{name: measures.estimate(name) for name in MEASURES},
        "effect": measures.curve().astype(np.float32).transpose(0, 2, 1),
        "covariate_effect": estimate.covariate_effects,
        "lag_weight": estimate.lag_weights,
    }
    signed = np.prod(np.sign(values["peak"][1:]), axis=0) > 0
    values["significant"] = np.where(np.isnan(onsets[:, 0]), np.nan, estimate.significant & signed)
    for direction, positions in {"lat": space.lat, "lon": space.lon}.items():
        if answer.origin is not None and np.ptp(positions) > 0:
            speed = estimate.front_speeds.get(direction, np.full(3, np.nan))
            values[f"front_speed_{direction}"] = speed * (field.time.steps_per_month or 1.0)
    values["effect_patterns"], values["effect_weights"], values["effect_knots"] = to_store(
        estimate.curves, answer.panel.places.weight, space.n_cells
    )
    if answer.paper:
        values["dic"] = estimate.attrs["dic"]
        for name, size in {"shift": "mean_shift", "slope": "slope"}.items():
            values[size] = mean_and_interval(estimate.size_draws[name])
            values[f"{name}_draws"] = _thinned(estimate.size_draws[name], field).astype(np.float32)
    return {name: value for name, value in values.items() if value is not None}


def onsets_of(probability: Array, paper: bool) -> Array:
    """(3, N) ``tau`` and its interval. The paper reports the likeliest outcome."""
    return (mode_and_interval if paper else onset_and_interval)(probability).astype(float)


def _thinned(draws: Array, field: Field) -> Array:
    most = max(_DRAWN_VALUES // field.space.n_cells, _FEWEST_DRAWS)
    return draws[:: -(-len(draws) // most)]


def series_of(answers: list[Answer]) -> dict[str, Array]:
    """What one member's events share, (M, N) in the units of the anomalies."""
    panel, estimate, paper = answers[0].panel, answers[0].estimate, answers[0].paper
    expected = estimate.background
    if panel.normal is not None and estimate.level is not None:
        expected = np.log(estimate.level / panel.normal)
        if paper:  # It is a model of the logs.
            signal = sum(one.estimate.signal for one in answers)
            expected = expected + smearing(panel.values - signal - estimate.background)
    # Preprocessing's trend is out of the anomalies, and so must be out of their background.
    series: dict[str, Array] = {"background": (expected - panel.trend).T}
    if paper and estimate.whitened is not None:
        series["whitened"] = estimate.whitened.astype(np.float32).T
    return series


def smearing(residuals: Array) -> Array:
    """(N, 1) the log of a mean over its median, from (N, M) residuals in logs: Duan's estimate."""
    count = np.isfinite(residuals).sum(axis=1, keepdims=True)
    total = np.nansum(np.exp(residuals), axis=1, keepdims=True)
    return np.log(total / np.where(count > 0, count, np.nan))


def parameters_of(estimate: Estimate, names: list[str]) -> dict[str, Array]:
    """The table of `STATISTICS` and the (chain, draw) values; NaN for a name that the fit lacks."""
    changes = estimate.parameters["any_change"] > 0
    diagnostics = {} if estimate.chains is None else estimate.chains.diagnostics
    draws = np.array([estimate.parameters.get(name, changes * np.nan) for name in names], float)
    table = np.full((len(names), len(STATISTICS)), np.nan)
    for name, row, values in zip(names, table, draws, strict=True):
        used = values[changes] if name in estimate.of_change else values.ravel()
        if used.size:
            # An interval of whole steps should have whole steps as its ends.
            whole = bool((used == used.round()).all())
            ends = np.quantile(used, [LOWER, UPPER], method="inverted_cdf" if whole else "linear")
            row[:4] = used.mean(), used.std(ddof=min(1, used.size - 1)), *ends
        row[4:] = diagnostics.get(name, np.nan)
    return {"parameters": table, "parameter_draws": draws}
