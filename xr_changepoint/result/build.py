"""From each fit's estimate to the result Dataset."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.core import Estimate
from xr_changepoint.labels import Field
from xr_changepoint.prepare.provenance.record import Record, read_record
from xr_changepoint.result import values
from xr_changepoint.result.attributes import flat_attributes, per, size_units
from xr_changepoint.result.finish import check_names, finish_result, physical_scale
from xr_changepoint.result.maps import (
    Coarse,
    Index,
    from_blocks,
    from_cells,
    gather,
    in_like_chunks,
    joined,
    series_on_cells,
)
from xr_changepoint.result.values import Answer
from xr_changepoint.result.variables import PLACE, VARIABLES, with_ends

# Kept as variables even where members agree, so that code need not ask whether they do.
_MEMBER_FACTS = ("converged", "dic", "response")
# These get a coordinate, so that a join can pad the fits that have fewer.
_NUMBERED = (
    *("chain", "draw", "joint_draw", "effect_pattern", "effect_knot"),
    *("covariate_lag", "regressor", "control_window"),
)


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
    check_names(field)
    record, estimates = read_record(field.data), {i: one.estimate for i, one in answers.items()}
    plain, field = field, field if events is None else _with_events(field, events)
    members = {index: _values(field, answer, coarse) for index, answer in answers.items()}
    names = _add_parameters(members, estimates)
    arrays = joined(field, members, {index: answer.valid for index, answer in answers.items()})
    maps = {name: arrays.pop(name) for name in list(arrays) if PLACE in VARIABLES[name].dims}
    if coarse is None:
        variables = from_cells(field, maps)
    else:
        gradual = gather(field, {i: values.is_gradual(one) for i, one in estimates.items()})
        variables = from_blocks(
            field, maps, coarse, physical_scale(plain, record).variable, gradual
        )
    variables |= _shared(plain, record, answers, variables, coarse)
    variables |= {} if control_noise is None else {"control_noise": control_noise}
    dated = gather(field, {index: one.dated for index, one in estimates.items()}) == 1
    variables |= _undated(variables, xr.Variable(field.extra_dims, dated), field.time.n_steps)
    for name, array in arrays.items():
        variables[name] = xr.Variable((*field.extra_dims, *VARIABLES[name].dims), array)

    coords = {
        "parameter": np.array(names, object),
        "statistic": np.array(values.STATISTICS, object),
    }
    sizes = {dim: size for variable in variables.values() for dim, size in variable.sizes.items()}
    coords |= {dim: np.arange(sizes[dim]) for dim in _NUMBERED if dim in sizes}
    if covariates:
        size = size_units(field, record)
        units = [
            per(size, "unit" if given in ("", "1") else given) for given in covariates.values()
        ]
        variables["covariate_effect_units"] = xr.Variable("covariate", np.array(units, object))
        coords["covariate"] = np.array(list(covariates), object)
        for name in with_ends("covariate_effect"):
            variables[name].attrs["units"] = "; ".join(dict.fromkeys(units))
    facts, shared = _facts(field, estimates)
    drifts = {"drifts": int(next(iter(answers.values())).panel.drifts)}
    if coarse is not None:
        variables = in_like_chunks(variables)
    return finish_result(
        xr.Dataset(variables | facts, coords), field, {**drifts, **(attrs or {}), **shared}
    )


def _with_events(field: Field, events: list[str]) -> Field:
    labels = xr.Variable("event", np.array(events, object))
    return replace(
        field,
        data=field.data.expand_dims(event=labels.values),
        extra_dims=("event", *field.extra_dims),
        coords=field.coords.assign_coords(event=labels),
    )


def _shared(
    field: Field,
    record: Record | None,
    answers: Mapping[Index, Answer],
    of_events: dict[str, xr.Variable],
    coarse: Coarse | None,
) -> dict[str, xr.Variable]:
    """The variables that are the same for every event, of a `field` without that dimension."""
    signal, out = of_events["signal"], {"scale": physical_scale(field, record).variable}
    if several := len(next(iter(answers))) > len(field.extra_dims):
        out["effect_of_all_events"] = of_events["effect"].sum("event", min_count=1)
    if coarse is None:
        members: dict[Index, list[Answer]] = {}
        for index, answer in answers.items():
            members.setdefault(index[several:], []).append(answer)
        # Values that never passed through preprocess can vary little beside their level.
        precision = float if record is None else np.float32
        valid = {index: own[0].valid for index, own in members.items()}
        series = {
            index: values.series_of(own, field.values(index)[valid[index]], precision)
            for index, own in members.items()
        }
        out |= from_cells(field, joined(field, series, valid))
    else:
        logged = record is not None and record.transform == "log" and record.removed is not None
        scale = out["scale"] if logged else None
        total = signal.sum("event", min_count=1) if several else signal
        out |= series_on_cells(field, total, scale, coarse)
    if record is None:
        out["removed"] = xr.zeros_like(out["whitened"])
    elif record.removed is not None:
        out["removed"] = replace(field, data=record.removed).regular().variable.copy()
    regressors = next(iter(answers.values())).panel.regressors
    if not regressors.size:  # netCDF cannot hold an empty dimension, and zeros span nothing.
        regressors = np.zeros((field.time.n_steps, 1))
    return out | {"regressors": xr.Variable(("regressor", field.time.dim), regressors.T)}


def _values(field: Field, answer: Answer, coarse: Coarse | None) -> dict[str, Array]:
    """One fit's variables, with each interval as three of them."""
    found = values.values_of(answer, field, None if coarse is None else coarse.most_draws)
    found["signal"] = answer.estimate.signal.T
    if coarse is None:
        found["signal"] = (found["signal"] / answer.panel.scale).astype(np.float32)
    out: dict[str, Array] = {}
    for name, value in found.items():
        out |= (
            zip(with_ends(name), value, strict=True)
            if VARIABLES[name].interval
            else [(name, value)]
        )
    return out


def _add_parameters(
    members: dict[Index, dict[str, Array]], estimates: Mapping[Index, Estimate]
) -> list[str]:
    """Give each member a row for every member's parameters; returns their names."""
    found = {index: values.parameters_of(estimate) for index, estimate in estimates.items()}
    names = list(dict.fromkeys(name for parameters in found.values() for name in parameters))
    for index, parameters in found.items():
        absent = [np.full_like(part, np.nan) for part in parameters["any_change"]]
        table, draws = zip(*(parameters.get(name, absent) for name in names), strict=True)
        members[index] |= {"parameters": np.stack(table), "parameter_draws": np.stack(draws)}
    return names


def _undated(
    variables: dict[str, xr.Variable], dated: xr.Variable, n_steps: int
) -> dict[str, xr.Variable]:
    """The times, blanked for an event that was not found."""
    if dated.all():
        return {}
    out = {
        n: variables[n].where(dated | variables[n].isnull(), n_steps) for n in ("tau", "tau_upper")
    }
    return out | {n: v.where(dated) for n, v in variables.items() if VARIABLES[n].needs_finding}


def _attributes(estimate: Estimate) -> dict[str, Any]:
    problems = [] if estimate.chains is None else estimate.chains.problems
    chains, draws = values.draws_shape(estimate)
    return flat_attributes(estimate.attrs | {"model_reason": estimate.reason or None}) | {
        "chains": chains,
        "draws": draws,
        "converged": int(not problems),
        "convergence_problems": "\n".join(problems),
    }


def _facts(
    field: Field, estimates: Mapping[Index, Estimate]
) -> tuple[dict[str, xr.Variable], dict[str, Any]]:
    """The facts that need a variable because members can differ, and the flat attributes."""
    own = {index: _attributes(estimate) for index, estimate in estimates.items()}
    variables, attrs = {}, {}
    for name in dict.fromkeys(name for facts in own.values() for name in facts):
        values = {index: facts[name] for index, facts in own.items() if name in facts}
        distinct = list(dict.fromkeys(values.values()))
        agree = len(distinct) == 1 and len(values) == len(own)
        is_text = any(isinstance(value, str) for value in distinct)
        if len(distinct) == 1:
            attrs[name] = distinct[0]
        elif is_text:
            attrs[name] = "mixed"
        if field.extra_dims and (name in _MEMBER_FACTS or not agree):
            column = np.full(
                field.extra_shape, "" if is_text else np.nan, object if is_text else float
            )
            for index, value in values.items():
                column[index] = str(value) if is_text else value
            variables[name] = xr.Variable(field.extra_dims, column)
    attrs["converged"] = min(facts["converged"] for facts in own.values())
    if all("dic" in facts for facts in own.values()):
        # The members are independent, so their deviances add.
        attrs["dic"] = sum(facts["dic"] for facts in own.values())
    return variables, attrs
