"""Several models of the same data, side by side."""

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
    responses, variances = (np.ravel(np.array(v, object)).tolist() for v in (response, variance))
    if not (responses and variances) or "auto" in variances:
        raise InputError("compare needs at least one response, and variances other than 'auto'.")
    options, *_ = (Options.of(**given, variance=kind) for kind in variances)
    if options.model == "default" or any(name != "step" for name in responses):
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
    kinds, extra = list(dict.fromkeys(variances)), reading.field.extra_dims
    problems = [problems_of(reading, one, options)[0] for one in reading.slices.values()]
    fits = runner.sample([replace(one, variance=kind) for one in problems for kind in kinds])
    runner.warn_unless_converged([one.problems for one in fits])
    columns = {n: np.full((*reading.field.extra_shape, len(kinds)), np.nan) for n in _LONG_NAMES}
    cells = [(*index, i) for index in reading.slices for i in range(len(kinds))]
    for cell, fit in zip(cells, fits, strict=True):
        facts = {"p_any_change": fit.scalars["any_change"].mean(), "converged": not fit.problems}
        for name, column in columns.items():
            column[cell] = (fit.attrs | facts).get(name, np.nan)
    columns["delta_dic"] = columns["dic"] - columns["dic"].min(axis=-1, keepdims=True)
    table = xr.Dataset(attrs={"noise": "separable", "seed": runner.seed})
    for name, column in columns.items():
        table[name] = (*extra, "model"), column, {"long_name": _LONG_NAMES[name], "units": "1"}
    table = table.assign_coords({dim: data[dim].variable for dim in extra if dim in data.coords})
    return table.assign_coords(
        model=[f"step, {kind}" for kind in kinds],
        response=("model", ["step"] * len(kinds)),
        variance=("model", kinds),
    )
