"""Several models of the same data, side by side."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint.analysis.options import Options
from xr_changepoint.analysis.read import read
from xr_changepoint.analysis.sampling import Runner, problems_of
from xr_changepoint.errors import InputError

_LONG_NAMES = {
    "dic": "deviance information criterion (lower is better)",
    "dic_mcse": "Monte Carlo standard error of DIC",
    "delta_dic": "DIC above the best model's",
    "effective_parameters": "effective number of parameters",
    "p_any_change": "probability of a change anywhere",
    "p_any_change_mcse": "Monte Carlo standard error of p_any_change",
    "converged": "whether the chains converged",
}


def compare(
    data: xr.DataArray,
    response: str | Sequence[str],
    variance: str | Sequence[str],
    given: dict[str, Any],
    bounds: xr.DataArray | None = None,
) -> xr.Dataset:
    """See `DataArray.cpd.compare`."""
    choices = (np.ravel(np.array(value, object)).tolist() for value in (response, variance))
    pairs = list(itertools.product(*choices))
    models = [pair for i, pair in enumerate(pairs) if pair not in pairs[:i]]
    if not models or any(kind == "auto" for _, kind in models):
        raise InputError("compare needs at least one response, and variances other than 'auto'.")
    options, *_ = (Options.of(**given, variance=v) for _, v in models)
    if options.model == "default" or any(r != "step" for r, _ in models):
        raise InputError(
            "compare fits the paper's model, whose only response is 'step'; got "
            f"{response!r} and model={options.model!r}. Call fit with each other response."
        )
    if options.vertical is not None:
        raise InputError("The paper's model cannot use a vertical axis. Leave out vertical.")
    runner, reading = Runner(options), read(data, options, bounds)
    if len(reading.occasions) > 1:
        raise InputError("This takes one event. Preprocess for one, or use fit for several.")
    if clash := {"model", "response", "variance", *_LONG_NAMES} & {*reading.field.extra_dims}:
        name = clash.pop()
        raise InputError(
            f"The table needs the name {name!r}, which is a dimension of the data. Rename it "
            f"first, as in .rename({name}='source')."
        )
    problems = [problems_of(reading, one, options)[0] for one in reading.slices.values()]
    posteriors = runner.sample([replace(one, variance=v) for one in problems for _, v in models])
    runner.warn_unless_converged([one.problems for one in posteriors])
    extra, shape = reading.field.extra_dims, (*reading.field.extra_shape, len(models))
    columns = {name: np.full(shape, np.nan) for name in _LONG_NAMES}
    cases = itertools.product(reading.slices, range(len(models)))
    for (index, i), posterior in zip(cases, posteriors, strict=True):
        chance = posterior.scalars["any_change"].mean()
        facts = posterior.attrs | {"p_any_change": chance, "converged": not posterior.problems}
        for name in _LONG_NAMES:
            columns[name][(*index, i)] = facts.get(name, np.nan)
    columns["delta_dic"] = columns["dic"] - columns["dic"].min(axis=-1, keepdims=True)
    return xr.Dataset(
        {
            name: ((*extra, "model"), values, {"long_name": _LONG_NAMES[name], "units": "1"})
            for name, values in columns.items()
        },
        {
            "model": [f"{r}, {v}" for r, v in models],
            "response": ("model", [str(r) for r, _ in models]),
            "variance": ("model", [v for _, v in models]),
            **{dim: data[dim].variable for dim in extra if dim in data.coords},
        },
        {"noise": "separable", "seed": runner.seed},
    )
