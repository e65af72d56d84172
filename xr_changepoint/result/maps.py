"""From the fits' cells or blocks to the input's own dimensions of space."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr
from scipy.sparse import csr_array

from xr_changepoint._types import Array
from xr_changepoint.core.least_squares import background_fit
from xr_changepoint.labels import Field
from xr_changepoint.labels.values import clean
from xr_changepoint.prepare.chunks import by_series
from xr_changepoint.prepare.resolution import spread
from xr_changepoint.prepare.resolution.average import in_chunks
from xr_changepoint.prepare.resolution.blocks import Blocks
from xr_changepoint.result.values import onsets_of, smearing
from xr_changepoint.result.variables import PLACE, Index, stacked, with_ends


@dataclass(frozen=True)
class Coarse:
    """How a fit on blocks goes back to the cells."""

    blocks: Blocks
    #: For each fit, the cells that have usable data.
    cells: Mapping[Index, Array]


def on_cells(
    parts: Mapping[Index, xr.Dataset], sizes: dict[str, int], field: Field, coarse: Coarse | None
) -> dict[str, xr.Variable]:
    """The variables of the `parts`, joined along the dimensions `sizes`. Blocks give lazy maps."""
    fits = stacked(parts, sizes).drop_vars(PLACE)
    variables = {str(name): variable for name, variable in fits.variables.items()}
    maps = {name: variable for name, variable in variables.items() if PLACE in variable.dims}
    if coarse is None:
        for name, one in maps.items():
            variables[name] = field.restore(one, leading=tuple(map(str, one.dims[:-1]))).variable
        return variables
    usable = np.zeros((*sizes.values(), field.space.n_cells), bool)
    for index, cells in coarse.cells.items():
        usable[index[len(index) - len(sizes) :]] = cells
    onto = spread.Spreader(field, coarse.blocks, usable)
    single = {dim: 1 for dim, size in field.data.sizes.items() if size == 1}
    for name, one in maps.items():
        variable = xr.Variable((*one.dims[:-1], *field.space.dims), _spread(name, fits, onto))
        variables[name] = variable.set_dims({**single, **variable.sizes})
    if "significant" in variables:  # The blocks around a cell vote.
        signed = (variables["peak_lower"] > 0) | (variables["peak_upper"] < 0)
        variables["significant"] = variables["significant"].round() * signed
    return variables


def _spread(name: str, fits: xr.Dataset, onto: spread.Spreader) -> Array:
    """One variable, where each cell is a mixture of the blocks around it."""
    estimate, values = name.removesuffix("_lower").removesuffix("_upper"), fits[name].values
    end = with_ends(estimate).index(name)

    def onset(paper: bool, weights: csr_array, onsets: Array) -> Array:
        changes = np.moveaxis(spread.mixed(weights, onsets), -2, -1)
        flat = changes.reshape(-1, changes.shape[-1])
        probability = np.hstack([flat, np.maximum(1 - flat.sum(axis=1, keepdims=True), 0)])
        return onsets_of(probability, paper)[end].reshape(changes.shape[:-1])

    if estimate == "tau":
        return onto(partial(onset, "dic" in fits), fits["p_onset"].values, shape=values.shape[:-1])
    if end:
        return onto(partial(spread.bound, -1 if end == 1 else 1), fits[estimate].values, values)
    return onto(spread.nearest if name.endswith("_draws") else spread.mixed, values)


def series_on_cells(
    field: Field, signal: xr.Variable, logged: bool, terms: Array
) -> dict[str, xr.Variable]:
    """Each cell's anomalies, and its background on `terms` under the `signal` of all events."""

    def split(values: Array, change: Array) -> tuple[Array, Array]:
        values = np.where(np.isnan(change), np.nan, clean(values, warn=False))
        expected = background_fit(values - change, terms)
        return values, expected + (smearing(values - change - expected) if logged else 0)

    dim = field.time.dim
    data, series = in_chunks(field.regular().variable, dim), ({dim: field.time.n_steps}, float)
    observed, background = by_series(split, [data, signal], [dim], [series, series])
    return {"observed": observed, "background": background}
