"""From each fit's estimate to the result Dataset."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint._levels import FOUND
from xr_changepoint.labels import Field
from xr_changepoint.result.facts import facts_of_data
from xr_changepoint.result.finish import finish_result
from xr_changepoint.result.maps import Coarse, on_cells, series_on_cells
from xr_changepoint.result.units import covariate_units, per
from xr_changepoint.result.values import Answer, facts_of, series_of, values_of
from xr_changepoint.result.variables import Index, with_ends


def build_result(
    field: Field,
    answers: Mapping[Index, Answer],
    *,
    events: list[str] | None = None,
    covariates: Mapping[str, str] | None = None,
    attrs: Mapping[str, Any] | None = None,
    coarse: Coarse | None = None,
    control_noise: xr.Variable | None = None,
) -> xr.Dataset:
    """Label the `answers`, by index into the field's further dimensions; any other is masked.

    With the labels of several `events`, each index starts with the event's number. `covariates`
    gives the units of each by its name. `attrs` are settings to record, over which an estimate's
    own win. With `coarse` the answers are over blocks, and the result is lazy.
    """
    first, time = next(iter(answers.values())), field.time
    members = dict(zip(field.extra_dims, field.extra_shape, strict=True))
    sizes = {"event": len(events)} | members if events else members
    variables = on_cells({k: values_of(v, field) for k, v in answers.items()}, sizes, field, coarse)
    for name in ("tau", "tau_upper") if first.evidence else ():  # Only what is found is dated.
        dated = (variables["p_any_change"] > FOUND) | variables[name].isnull()
        variables[name] = variables[name].where(dated, time.n_steps)
    if events:
        variables["event"] = xr.Variable("event", np.array(events, object))
        variables["effect_of_all_events"] = variables["effect"].sum("event", min_count=1)
    variables |= _series(field, answers, members, coarse)
    # netCDF cannot hold an empty dimension, and zeros span nothing.
    columns = first.panel.regressors if first.panel.regressors.size else np.zeros((time.n_steps, 1))
    variables["regressors"] = xr.Variable(("regressor", time.dim), columns.T)
    variables |= {} if control_noise is None else {"control_noise": control_noise}
    for dim, name in {"regressor": "regressors", "control_window": "control_noise"}.items():
        if name in variables:  # With a coordinate, a join can pad the fits that have fewer.
            variables[dim] = xr.Variable(dim, np.arange(variables[name].sizes[dim]))
    if covariates:
        size = facts_of_data(field)["size_units"]
        divisors = ["unit" if given in ("", "1") else given for given in covariates.values()]
        units = [per(size, divisor) for divisor in divisors]
        for name, texts in {"covariate": list(covariates), "covariate_effect_units": units}.items():
            variables[name] = xr.Variable("covariate", np.array(texts, object))
        for name in with_ends("covariate_effect"):
            variables[name].attrs = covariate_units(size, divisors)
    facts = {index: facts_of(answer, field) for index, answer in answers.items()}
    shared = {name: next(iter(facts.values())).get(name) for name in ("model", "seed")}
    result = finish_result(variables, field, shared | dict(attrs or {}), facts)
    if "p_origin" in result:
        odds = result["p_origin"].variable * result["cell_area"].variable
        shares = odds / odds.sum(result["cell_area"].dims, min_count=1)
        result["p_origin"] = result["p_origin"].variable.copy(data=shares.data)
    # Zarr and `xarray.map_blocks` need the lazy variables in even and like chunks.
    chunks = dict.fromkeys(result.dims, -1) | dict(result["tau"].chunksizes)
    lazy = {key: one for key, one in result.data_vars.variables.items() if one.chunks}
    even = {key: one.chunk({dim: chunks[dim] for dim in one.dims}) for key, one in lazy.items()}
    return result.assign(even)


def _series(
    field: Field, answers: Mapping[Index, Answer], sizes: dict[str, int], coarse: Coarse | None
) -> dict[str, xr.Variable]:
    """The anomalies and their background, which are the same for every event of a member."""
    members: dict[Index, list[Answer]] = {}
    for index, answer in answers.items():
        members.setdefault(index[len(index) - len(sizes) :], []).append(answer)
    if coarse is None:
        parts = {index: series_of(events, field, index) for index, events in members.items()}
        return on_cells(parts, sizes, field, None)
    name, parts, facts = "effect_of_all_events", {}, facts_of_data(field)
    for index, events in members.items():
        signal = sum(one.estimate.signal.T for one in events)
        parts[index] = events[0].labelled({name: signal}, field)
    logged, terms = facts["transform"] == "log" and facts["has_level"], answer.panel.terms()
    return series_on_cells(field, on_cells(parts, sizes, field, coarse)[name], logged, terms)
