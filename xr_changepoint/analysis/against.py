"""A fit of a record against a run in which the event does not happen."""

from dataclasses import replace
from typing import Any

import xarray as xr

from xr_changepoint.analysis.fit import fit
from xr_changepoint.analysis.options import Options
from xr_changepoint.core.limits import check_input_size
from xr_changepoint.errors import InputError, check_option
from xr_changepoint.labels import Field, read_field
from xr_changepoint.prepare import as_given, read_record
from xr_changepoint.prepare.control import departures

#: Each option that is not one of `fit`, with its default first.
_PREPARING: dict[str, tuple[Any, ...]] = {
    "paired": ("auto", True, False),
    "transform": ("auto", "log", None),
    "seasonal": ("climatology", "regression", "stl", None),
    "detrend": ("auto", True, False),
}


def fit_against(
    data: xr.DataArray,
    control: xr.DataArray,
    event: Any,
    given: dict[str, Any],
    bounds: xr.DataArray | None = None,
    control_bounds: xr.DataArray | None = None,
) -> xr.Dataset:
    """See `DataArray.cpd.fit_against`."""
    steps = {name: given.get(name, choices[0]) for name, choices in _PREPARING.items()}
    for name, choices in _PREPARING.items():
        check_option(name, steps[name], choices)
    options = Options.of(**{name: value for name, value in given.items() if name not in steps})
    options.refuse_papers_model("a control")
    field = read_field(data, **options.axes, bounds=bounds)
    check_input_size(0, field.time.n_steps)
    try:
        other = read_field(as_given(control), **options.axes, bounds=control_bounds)
    except InputError as error:
        raise InputError(f"In the control: {error}") from None
    if read_record(data) is not None or read_record(other.data) is not None:
        raise InputError(
            "fit_against does its own preprocessing, and these are anomalies already. Pass the "
            "original data and the original control."
        )
    _check_dimensions(field, other, options)
    anomalies, known = departures(
        field, other, event, pool=options.pool, baseline=options.baseline, **steps
    )
    result = fit(anomalies, replace(options, pool=None, time=None), control=known)
    return known.with_mean_background(result)


def _check_dimensions(field: Field, control: Field, options: Options) -> None:
    choices = [
        str(dim)
        for one in (field, control)
        for dim in one.data.dims
        if dim not in (one.time.dim, *one.space.dims)
    ]
    if options.pool not in (None, *choices):
        remedy = f"Choose from {choices}." if choices else "Join the runs first, with xr.concat."
        raise InputError(f"pool={options.pool!r} is not a dimension of members. {remedy}")
    if options.vertical in field.extra_dims and options.vertical not in control.extra_dims:
        raise InputError(
            f"The control lacks the dimension {options.vertical!r}. Pass it on the data's levels."
        )
