"""From each fit's estimate to the result Dataset."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.labels import Field
from xr_changepoint.prepare import read_record
from xr_changepoint.result import maps, values
from xr_changepoint.result.attributes import covariate_units, facts_of_data, per
from xr_changepoint.result.finish import check_names, finish_result
from xr_changepoint.result.maps import Coarse, Index
from xr_changepoint.result.values import Answer
from xr_changepoint.result.variables import PLACE, VARIABLES, with_ends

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
    first = next(iter(answers.values()))
    drawn = [one.estimate.parameters for one in answers.values() if one.paper]
    names = list(dict.fromkeys(name for parameters in drawn for name in parameters))
    variables = _of_events(_with_events(field, events), answers, names, coarse)
    if events is not None:
        variables["effect_of_all_events"] = variables["effect"].sum("event", min_count=1)
    variables |= _series(field, answers, coarse)
    variables |= {} if control_noise is None else {"control_noise": control_noise}
    # netCDF cannot hold an empty dimension, and zeros span nothing.
    regressors = first.panel.regressors.T if first.panel.regressors.size else 0.0
    shape = max(first.panel.regressors.shape[1], 1), field.time.n_steps
    variables["regressors"] = xr.Variable(("regressor", field.time.dim), np.full(shape, regressors))

    labels = {"parameter": names, "statistic": values.STATISTICS} if names else {}
    if covariates:
        size = facts_of_data(field, read_record(field.data))["size_units"]
        divisors = ["unit" if given in ("", "1") else given for given in covariates.values()]
        units = np.array([per(size, divisor) for divisor in divisors], object)
        variables["covariate_effect_units"] = xr.Variable("covariate", units)
        labels["covariate"] = list(covariates)
        for name in with_ends("covariate_effect"):
            variables[name].attrs = covariate_units(size, divisors)
    facts = {index: values.facts_of(answer, field) for index, answer in answers.items()}
    shared = {name: next(iter(facts.values())).get(name) for name in ("model", "seed")}
    result = finish_result(variables, field, shared | dict(attrs or {}), facts, events)
    coords = {dim: np.array(column, object) for dim, column in labels.items()}
    coords |= {dim: np.arange(result.sizes[dim]) for dim in _NUMBERED if dim in result.dims}
    result = result.assign_coords({d: (d, one, {"long_name": d}) for d, one in coords.items()})
    return result if coarse is None else maps.in_like_chunks(result)


def _with_events(field: Field, events: list[str] | None) -> Field:
    if events is None:
        return field
    labels = np.array(events, object)
    return replace(
        field,
        data=field.data.expand_dims(event=labels),
        extra_dims=("event", *field.extra_dims),
        coords=field.coords.assign_coords(event=labels),
    )


def _of_events(
    field: Field, answers: Mapping[Index, Answer], parameters: list[str], coarse: Coarse | None
) -> dict[str, xr.Variable]:
    """The variables that each event has."""
    members: dict[Index, dict[str, Array]] = {}
    for index, answer in answers.items():
        members[index] = values.parameters_of(answer.estimate, parameters) if parameters else {}
        for name, value in values.values_of(answer, field).items():
            split = VARIABLES[name].interval
            members[index] |= zip(with_ends(name), value, strict=True) if split else {name: value}
    arrays = maps.joined(field, members, {index: one.valid for index, one in answers.items()})
    placed = {name: arrays.pop(name) for name in list(arrays) if PLACE in VARIABLES[name].dims}
    if coarse is None:
        out = maps.from_cells(field, placed)
    else:
        out = maps.from_blocks(field, placed, coarse, answer.paper)
    dated = maps.gather(field, {index: one.dated for index, one in answers.items()}) == 1
    for name in ("tau", "tau_upper"):
        kept = xr.Variable(field.extra_dims, dated) | out[name].isnull()
        out[name] = out[name].where(kept, field.time.n_steps)
    return out | {
        name: xr.Variable((*field.extra_dims, *VARIABLES[name].dims), array)
        for name, array in arrays.items()
    }


def _series(
    field: Field, answers: Mapping[Index, Answer], coarse: Coarse | None
) -> dict[str, xr.Variable]:
    """The anomalies and their background, which are the same for every event."""
    record = read_record(field.data)
    members: dict[Index, list[Answer]] = {}
    further = slice(len(next(iter(answers))) - len(field.extra_dims), None)
    for index, answer in answers.items():
        members.setdefault(index[further], []).append(answer)
    valid = {index: events[0].valid for index, events in members.items()}
    if coarse is None:
        series = {
            index: values.series_of(events) | {"observed": field.values(index)[valid[index]].T}
            for index, events in members.items()
        }
        return maps.from_cells(field, maps.joined(field, series, valid))
    signals = {
        index: {"effect": np.sum([one.estimate.signal for one in events], axis=0).T}
        for index, events in members.items()
    }
    cells = {index[further]: usable for index, usable in coarse.cells.items()}
    coarse = replace(coarse, cells=cells)
    signal = maps.from_blocks(field, maps.joined(field, signals, valid), coarse)
    logged = record is not None and record.transform == "log" and record.removed is not None
    data, terms = field.regular().variable, answer.panel.terms()
    return maps.series_on_cells(data, signal["effect"], field.time.dim, logged, terms)
