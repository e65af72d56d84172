"""One fit as a small Dataset, on its cells or blocks."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint._levels import LOWER, UPPER
from xr_changepoint._types import Array
from xr_changepoint.core import Estimate, Panel
from xr_changepoint.core.curves import Curves
from xr_changepoint.core.intervals import mean_and_interval, mode_and_interval, onset_and_interval
from xr_changepoint.core.least_squares import row_mean
from xr_changepoint.core.measures import Measures
from xr_changepoint.labels import Field
from xr_changepoint.result.facts import Facts
from xr_changepoint.result.stored import to_store
from xr_changepoint.result.variables import MEASURES, PLACE, Index, as_dataset

_STATISTICS = ("mean", "sd", "lower", "upper", "r_hat", "ess_bulk", "ess_tail")
#: Limits on the paper's joint draws of one field, which a large grid has at every cell.
_DRAWN_VALUES, _FEWEST_DRAWS = 10_000_000, 40


@dataclass(frozen=True, eq=False)
class Answer:
    """One event in one member."""

    panel: Panel
    estimate: Estimate
    #: Which of the field's cells, or of its blocks, the panel's places are.
    valid: Array
    #: The default's evidence by the names of its variables; empty if the paper's gives the verdict.
    evidence: dict[str, float] = field(default_factory=dict)
    origin: tuple[float, float] | None = None

    @property
    def paper(self) -> bool:
        """Whether the paper's model was fitted."""
        return self.estimate.attrs.get("model") == "paper"

    def labelled(self, values: dict[str, Any], field: Field) -> xr.Dataset:
        """Arrays that end in the panel's places, on all the cells or blocks."""
        fitted = as_dataset(values, field.time.dim, np.flatnonzero(self.valid))
        return fitted.reindex({PLACE: np.arange(len(self.valid))}, copy=False)


def facts_of(answer: Answer, field: Field) -> Facts:
    """What is recorded of one fit."""
    estimate = answer.estimate
    problems = [] if estimate.chains is None else estimate.chains.problems
    facts: Facts = {"model": "default", "draws": len(estimate.curves.weights), **estimate.attrs}
    facts |= {"converged": not problems, "convergence_problems": "\n".join(problems)}
    facts |= {"start": estimate.start, "drifts": answer.panel.drifts}
    facts["log_bayes_factor"] = answer.evidence.get("log_bayes_factor")
    origin, places = answer.origin, answer.panel.places
    if estimate.origin_probability is not None:
        likeliest = estimate.origin_probability.argmax()
        origin = float(places.lon[likeliest]), float(places.lat[likeliest])
    if origin is not None and field.space.kind != "single":
        facts["origin_lon"] = np.nan if field.space.kind == "zonal" else origin[0]
        facts["origin_lat"] = origin[1]
    if answer.paper:
        facts["chains"], facts["draws"] = estimate.parameters["any_change"].shape
        facts["n_joint_draws"] = len(_thinned(estimate.size_draws["shift"], field))
    return facts


def values_of(answer: Answer, field: Field) -> xr.Dataset:
    """Every variable that an event has, with dates in steps."""
    estimate, space, area = answer.estimate, field.space, answer.panel.places.weight
    onsets = estimate.onset_probability
    if not answer.paper:
        after = answer.panel.values[:, int(np.nan_to_num(estimate.start)) :]
        onsets = np.where(np.isfinite(after).any(axis=1, keepdims=True), onsets, np.nan)
    values: dict[str, Any] = {
        "p_any_change": estimate.probability,
        **answer.evidence,
        "tau": onsets_of(onsets, answer.paper),
        "p_change": np.clip(1.0 - onsets[:, -1].astype(float), 0, 1),
        "p_onset": onsets[:, :-1].T.astype(np.float32),
        **effect_values(estimate.curves, estimate.measures, area, space.n_cells),
        "covariate_effect": estimate.covariate_effects,
        "lag_weight": estimate.lag_weights,
    }
    values["significant"] *= np.where(np.isnan(onsets[:, 0]), np.nan, estimate.significant)
    if estimate.origin_probability is not None:  # As a density, which blocks can hand to cells.
        values["p_origin"] = estimate.origin_probability / area
    for direction, positions in {"lat": space.lat, "lon": space.lon}.items():
        if answer.origin is not None and np.ptp(positions) > 0:
            speed = estimate.front_speeds.get(direction, np.full(3, np.nan))
            values[f"front_speed_{direction}"] = speed * (field.time.steps_per_month or 1.0)
    return answer.labelled(values | (_of_the_paper(estimate, field) if answer.paper else {}), field)


def effect_values(curves: Curves, measures: Measures, area: Array, n_cells: int) -> dict[str, Any]:
    """The variables that come of the effect's draws alone."""
    values = {name: measures.estimate(name) for name in MEASURES}
    stored = ("effect_patterns", "effect_weights", "effect_knots")
    return values | {
        "effect": measures.curve().astype(np.float32).transpose(0, 2, 1),
        "peak_date": measures.of_mean["peak_time"],
        "recovery_date": measures.of_mean["recovery"],
        "significant": 1.0 * (np.prod(np.sign(values["peak"][1:]), axis=0) > 0),
        **dict(zip(stored, to_store(curves, area, n_cells), strict=True)),
    }


def onsets_of(probability: Array, paper: bool) -> Array:
    """(3, N) ``tau`` and its interval. The paper reports the likeliest outcome."""
    return (mode_and_interval if paper else onset_and_interval)(probability).astype(float)


def _thinned(draws: Array, field: Field) -> Array:
    most = max(_DRAWN_VALUES // field.space.n_cells, _FEWEST_DRAWS)
    return draws[:: -(-len(draws) // most)]


def _of_the_paper(estimate: Estimate, field: Field) -> dict[str, Any]:
    """Its sizes and its parameters, with their draws."""
    changes, (shift, slope) = estimate.parameters["any_change"] > 0, estimate.size_draws.values()
    table = np.full((len(estimate.parameters), len(_STATISTICS)), np.nan)
    for row, (name, draws) in zip(table, estimate.parameters.items(), strict=True):
        used = draws[changes] if name in estimate.of_change else draws.ravel()
        if (used := used.astype(float)).size:
            # An interval of whole steps should have whole steps as its ends.
            method: Any = "inverted_cdf" if (used == used.round()).all() else "linear"
            ends = np.quantile(used, [LOWER, UPPER], method=method)
            row[:4] = used.mean(), used.std(ddof=min(1, used.size - 1)), *ends
        row[4:] = estimate.chains.diagnostics[name] if estimate.chains else np.nan
    return {
        "mean_shift": mean_and_interval(shift),
        "slope": mean_and_interval(slope),
        "shift_draws": _thinned(shift, field).astype(np.float32),
        "slope_draws": _thinned(slope, field).astype(np.float32),
        "parameter": np.array(list(estimate.parameters), object),
        "statistic": np.array(_STATISTICS, object),
        "parameters": table,
        "parameter_draws": np.array(list(estimate.parameters.values()), float),
        "dic": estimate.attrs["dic"],
    }


def series_of(events: list[Answer], field: Field, index: Index) -> xr.Dataset:
    """What the events of a member that was fitted on its cells share, in the anomalies' units."""
    first, panel, estimate = events[0], events[0].panel, events[0].estimate
    expected = estimate.background
    if panel.normal is not None and estimate.level is not None:
        expected = np.log(estimate.level / panel.normal)
        if first.paper:  # It is a model of the logs.
            signal = sum(one.estimate.signal for one in events)
            expected = expected + smearing(panel.values - signal - estimate.background)
    # Preprocessing's trend is out of the anomalies, and so must be out of their background.
    series = {"observed": field.values(index)[first.valid], "background": expected - panel.trend}
    if estimate.whitened is not None:
        series["whitened"] = estimate.whitened.astype(np.float32)
    return first.labelled({name: values.T for name, values in series.items()}, field)


def smearing(residuals: Array) -> Array:
    """(N, 1) the log of a mean over its median, from (N, M) residuals in logs: Duan's estimate."""
    return np.log(row_mean(np.exp(residuals)))
