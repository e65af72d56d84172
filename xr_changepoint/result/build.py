"""From each fit's estimate, at its cells or blocks, to the result Dataset."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from scipy.sparse import csr_array

from xr_changepoint._levels import FOUND, LOWER, UPPER
from xr_changepoint._types import Array
from xr_changepoint.core import Estimate, Panel
from xr_changepoint.core.curves import Curves
from xr_changepoint.core.intervals import mean_and_interval, mode_and_interval, onset_and_interval
from xr_changepoint.core.least_squares import background_fit, row_mean
from xr_changepoint.core.measures import Measures
from xr_changepoint.labels import Field
from xr_changepoint.labels.values import clean
from xr_changepoint.prepare.chunks import by_series
from xr_changepoint.prepare.resolution import spread
from xr_changepoint.prepare.resolution.blocks import Blocks
from xr_changepoint.result.facts import Facts, facts_of_data
from xr_changepoint.result.finish import finish_result
from xr_changepoint.result.stored import to_store
from xr_changepoint.result.units import covariate_units, per
from xr_changepoint.result.variables import (
    MEASURES,
    PLACE,
    Index,
    as_dataset,
    has_sign,
    stacked,
    with_ends,
)

_STATISTICS = ("mean", "sd", "lower", "upper", "r_hat", "ess_bulk", "ess_tail")
#: Limits on the paper's joint draws of one field, which a large grid has at every cell.
_DRAWN_VALUES, _FEWEST_DRAWS = 10_000_000, 40
_ALL = "effect_of_all_events"
#: Arrays by the names of their variables, with any places last.
Values = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Answer:
    """One event in one member."""

    panel: Panel
    estimate: Estimate
    #: Which of the field's cells or blocks the panel's places are, and which cells they stand for.
    valid: Array
    cells: Array
    #: What is recorded of the fit, beside the estimate's attributes.
    facts: Facts
    #: The default's evidence by the names of its variables; empty if the paper's gives the verdict.
    evidence: dict[str, float]
    origin: tuple[float, float] | None = None

    @property
    def paper(self) -> bool:
        """Whether the paper's model was fitted."""
        return bool(self.estimate.size_draws)


def build_result(
    field: Field,
    answers: Mapping[Index, Answer],
    attrs: Facts,
    events: list[str] | None = None,
    covariates: Mapping[str, str] | None = None,
    blocks: Blocks | None = None,
    control_noise: xr.Variable | None = None,
) -> xr.Dataset:
    """Label the `answers`, by index into the field's further dimensions; any other is masked.

    `attrs` are the facts that they share. With the labels of several `events`, each index starts
    with the event's number. `covariates` gives the units of each by its name. If the answers are
    over `blocks`, the result's maps are lazy.
    """
    first, time = next(iter(answers.values())), field.time
    members = dict(zip(field.extra_dims, field.extra_shape, strict=True))
    sizes = {"event": len(events)} | members if events else members
    parts = {index: (answer, _values(answer, field)) for index, answer in answers.items()}
    variables = _on_cells(parts, sizes, field, blocks)
    variables |= _series(answers, members, field, blocks)
    for name in ("tau", "tau_upper") if first.evidence else ():  # Only what is found is dated.
        dated = (variables["p_any_change"] > FOUND) | variables[name].isnull()
        variables[name] = variables[name].where(dated, time.n_steps)
    # netCDF cannot hold an empty dimension, and zeros span nothing.
    columns = first.panel.regressors if first.panel.regressors.size else np.zeros((time.n_steps, 1))
    shared: Values = {"regressors": columns.T}
    if events:
        shared["event"] = np.array(events, object)
        variables[_ALL] = variables["effect"].sum("event", min_count=1)
    if control_noise is not None:
        variables["control_noise"] = control_noise
        shared["control_window"] = np.arange(len(control_noise))
    if covariates:
        size = facts_of_data(field)["size_units"]
        divisors = ["unit" if given in ("", "1") else given for given in covariates.values()]
        shared["covariate"] = np.array(list(covariates), object)
        shared["covariate_effect_units"] = np.array([per(size, one) for one in divisors], object)
        for name in with_ends("covariate_effect"):
            variables[name].attrs = covariate_units(size, divisors)
    variables |= as_dataset(shared, time.dim, []).drop_vars(PLACE).variables
    facts = {index: _facts(answer, field) for index, answer in answers.items()}
    result = finish_result(variables, field, attrs, facts)
    if "p_origin" in result:
        odds = result["p_origin"].variable * result["cell_area"].variable
        shares = odds / odds.sum(result["cell_area"].dims, min_count=1)
        result["p_origin"] = result["p_origin"].variable.copy(data=shares.data)
    # Zarr and `xarray.map_blocks` need the lazy variables in even and like chunks.
    chunks = dict.fromkeys(result.dims, -1) | dict(result["tau"].chunksizes)
    lazy = {key: one for key, one in result.data_vars.variables.items() if one.chunks}
    even = {key: one.chunk({dim: chunks[dim] for dim in one.dims}) for key, one in lazy.items()}
    return result.assign(even)


def load_here(variables: Iterable[xr.Variable]) -> None:
    """Compute the lazy ones in this process, straight into their arrays, which halves the peak."""
    lazy = [one for one in variables if one.chunks]
    arrays = [np.empty(one.shape, one.dtype) for one in lazy]
    da.store([one.data for one in lazy], arrays, lock=False, scheduler="threads")
    for one, array in zip(lazy, arrays, strict=True):
        one.data = array


def _facts(answer: Answer, field: Field) -> Facts:
    """What is recorded of one fit."""
    estimate, origin, places = answer.estimate, answer.origin, answer.panel.places
    problems = [] if estimate.chains is None else estimate.chains.problems
    facts: Facts = {"draws": len(estimate.curves.weights), **estimate.attrs, **answer.facts}
    facts |= {"converged": not problems, "convergence_problems": "\n".join(problems)}
    facts |= {"start": estimate.start, "drifts": answer.panel.drifts, "fitted_places": len(places)}
    facts["log_bayes_factor"] = answer.evidence.get("log_bayes_factor")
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


def _values(answer: Answer, field: Field) -> Values:
    """Every variable that an event has, with dates in steps."""
    estimate, space, area = answer.estimate, field.space, answer.panel.places.weight
    onsets = estimate.onset_probability
    if not answer.paper:
        after = answer.panel.values[:, int(np.nan_to_num(estimate.start)) :]
        onsets = np.where(np.isfinite(after).any(axis=1, keepdims=True), onsets, np.nan)
    values: Values = {
        "p_any_change": estimate.probability,
        **answer.evidence,
        "tau": _taus(onsets, answer.paper),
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
    return values | (_of_the_paper(estimate, field) if answer.paper else {})


def effect_values(curves: Curves, measures: Measures, area: Array, n_cells: int) -> Values:
    """The variables that come of the effect's draws alone."""
    values = {name: measures.estimate(name) for name in MEASURES}
    stored = ("effect_patterns", "effect_weights", "effect_knots")
    return values | {
        "effect": measures.curve().astype(np.float32).transpose(0, 2, 1),
        "peak_date": measures.of_mean["peak_time"],
        "recovery_date": measures.of_mean["recovery"],
        "significant": 1.0 * has_sign(values["peak"]),
        **dict(zip(stored, to_store(curves, area, n_cells), strict=True)),
    }


def _taus(probability: Array, paper: bool) -> Array:
    """(3, N) ``tau`` and its interval. The paper reports the likeliest outcome."""
    return (mode_and_interval if paper else onset_and_interval)(probability).astype(float)


def _thinned(draws: Array, field: Field) -> Array:
    most = max(_DRAWN_VALUES // field.space.n_cells, _FEWEST_DRAWS)
    return draws[:: -(-len(draws) // most)]


def _of_the_paper(estimate: Estimate, field: Field) -> Values:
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


def _on_cells(
    parts: Mapping[Index, tuple[Answer, Values]],
    sizes: dict[str, int],
    field: Field,
    blocks: Blocks | None,
) -> dict[Any, xr.Variable]:
    """Each fit's values, joined along the dimensions `sizes` and put on the input's own."""
    space, usable, each = field.space, np.zeros((*sizes.values(), field.space.n_cells), bool), {}
    for index, (answer, values) in parts.items():
        each[index] = as_dataset(values, field.time.dim, np.flatnonzero(answer.valid))
        usable[index] = answer.cells
    places = space.cell_of if blocks is None else np.arange(len(blocks.places))
    fits = stacked(each, sizes).reindex({PLACE: places}).drop_vars(PLACE)
    variables: dict[Any, xr.Variable] = dict(fits.variables)
    maps = {name: one.values for name, one in variables.items() if PLACE in one.dims}
    if blocks is None:
        maps = {name: one.reshape((*one.shape[:-1], *space.shape)) for name, one in maps.items()}
    else:
        maps = _from_blocks(maps, spread.Spreader(field, blocks, usable))
    single = [dim for dim, size in field.data.sizes.items() if size == 1 and dim not in space.dims]
    for name, one in maps.items():
        dims = (*variables[name].dims[:-1], *space.dims)
        variables[name] = xr.Variable(dims, one).set_dims((*single, *dims))
    return variables


def _from_blocks(maps: Values, onto: spread.Spreader) -> Values:
    """Lazily at the cells, each of which is a mixture of the blocks around it."""

    def taus(paper: bool, weights: csr_array, onsets: Array) -> Array:
        changes = np.moveaxis(spread.mixed(weights, onsets), -2, -1)
        flat = changes.reshape(-1, changes.shape[-1])
        probability = np.hstack([flat, np.maximum(1 - flat.sum(axis=1, keepdims=True), 0)])
        return np.moveaxis(_taus(probability, paper).reshape(3, *changes.shape[:-1]), 0, -2)

    cells: Values = {}
    for name, values in maps.items():
        estimate, _, end = name.rpartition("_")
        if side := {"lower": -1, "upper": 1}.get(end):
            cells[name] = onto(partial(spread.bound, side), maps[estimate], values)
        else:
            cells[name] = onto(spread.nearest if end == "draws" else spread.mixed, values)
    if "tau" in maps:
        fits = maps["tau"].shape[:-1]
        ends = onto(partial(taus, "mean_shift" in maps), maps["p_onset"], shape=(*fits, 3))
        cells |= zip(with_ends("tau"), np.moveaxis(ends, len(fits), 0).astype(float), strict=True)
        signed = has_sign([cells[name] for name in with_ends("peak")])
        cells["significant"] = cells["significant"].round() * signed  # The blocks around it vote.
    return cells


def _series(
    answers: Mapping[Index, Answer], sizes: dict[str, int], field: Field, blocks: Blocks | None
) -> dict[str, xr.Variable]:
    """The anomalies and their background, which are the same for every event of a member."""
    members: dict[Index, list[Answer]] = {}
    for index, answer in answers.items():
        members.setdefault(index[len(index) - len(sizes) :], []).append(answer)
    parts: dict[Index, tuple[Answer, Values]] = {}
    for index, events in members.items():
        first, signal = events[0], np.sum([one.estimate.signal for one in events], axis=0)
        parts[index] = first, {_ALL: signal.T} if blocks else _fitted(first, signal, field, index)
    series = _on_cells(parts, sizes, field, blocks)
    if blocks is None:
        return series

    # A block has no cell's own level and season, so they are fitted again, under the effects.
    facts, terms, dim = facts_of_data(field), first.panel.terms(), field.time.dim
    logged = facts["transform"] == "log" and facts["has_level"]

    def split(values: Array, change: Array) -> tuple[Array, Array]:
        values = np.where(np.isnan(change), np.nan, clean(values, warn=False))
        expected = background_fit(values - change, terms)
        return values, expected + (_smearing(values - change - expected) if logged else 0)

    if field.data.chunks is None:
        load_here(series.values())
    data = field.regular().variable  # A large grid in single precision stays so.
    rows = {dim: field.time.n_steps}, np.result_type(data.dtype, np.float32)
    observed, background = by_series(split, [data, series[_ALL]], [dim], [rows, rows])
    return {"observed": observed, "background": background}


def _fitted(answer: Answer, signal: Array, field: Field, index: Index) -> Values:
    """Of a member that was fitted on its cells, and whose events add up to `signal`."""
    panel, estimate, expected = answer.panel, answer.estimate, answer.estimate.background
    if panel.normal is not None and estimate.level is not None:
        expected = np.log(estimate.level / panel.normal)
        if answer.paper:  # It is a model of the logs.
            expected = expected + _smearing(panel.values - signal - estimate.background)
    return {
        "observed": field.values(index)[answer.valid].T,
        # Preprocessing's trend is out of the anomalies, and so must be out of their background.
        "background": (expected - panel.trend).T,
        "whitened": None if estimate.whitened is None else estimate.whitened.T.astype(np.float32),
    }


def _smearing(residuals: Array) -> Array:
    """(N, 1) the log of a mean over its median, from (N, M) residuals in logs: Duan's estimate."""
    return np.log(row_mean(np.exp(residuals)))
