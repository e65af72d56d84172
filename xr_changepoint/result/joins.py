"""A result's layout, and finding each fit in it after ``concat``, ``merge`` and ``where``.

The layout is deduced from the coordinates, so that it survives ``.sel``, ``.rename`` and saving.
Joins and masks spread every data variable over their own dimensions, so that a number about the
whole fit gets a copy at each place, and they pad with NaN. Coordinates pass through them.
"""

import json
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.labels.space import Space, read_space
from xr_changepoint.result.facts import Facts, as_settings
from xr_changepoint.result.units import UNIT_FACTS, describe_variables
from xr_changepoint.result.variables import (
    FORMAT_VERSION,
    LAYOUT,
    PLACE,
    SETTINGS,
    SETTINGS_DIM,
    VARIABLES,
)
from xr_changepoint.result.whole import partly_written

#: The variables that have no places in the result of one fit.
_OF_FIT = [name for name, row in (VARIABLES | LAYOUT).items() if PLACE not in row.dims]
_KEPT_IN_A_MAP = ("p_any_change", "regressors", "covariate_effect_units", *LAYOUT)
_MUST_AGREE = {name: name for name in ("model", "response", "method", "transform")}
_MUST_AGREE |= {"effect_units": "units", "recovery_fraction": "recovery_fraction"}
_MUST_AGREE |= dict.fromkeys(("baseline_end", "first_step", "n_steps"), "dates")
_LOST = (
    "These fits were joined in a way that kept only the first one's facts, such as its "
    "convergence and units. Join them with xr.concat(..., data_vars='all', coords='different', "
    "compat='equals')."
)
_ESSENTIAL = ("tau", "cell_area", "cell_lat", "cell_lon", "step_number", "step_label")
_CUT_IN_TIME = (
    "This result was cut or reordered in time, or masked or joined along time, so `tau` no longer "
    "counts its steps. Use the whole record: zoom a plot by the limits of its axes, mask with "
    "mask.any('time'), and join results along a new dimension."
)


def check_result(result: xr.Dataset) -> xr.Dataset:
    """`result` in the current format; `InputError` if it is none that this version reads."""
    each = distinct_facts(result) if SETTINGS in result else []
    version = max(facts.get("format_version", 0) for facts in [result.attrs, *each])
    if version > FORMAT_VERSION:
        raise InputError(
            f"This result has format_version {version}, and this xr-changepoint reads up to "
            f"{FORMAT_VERSION}. Upgrade with `pip install --upgrade xr-changepoint`."
        )
    older = 0 < version < FORMAT_VERSION or "fit_facts" in result
    needed = _ESSENTIAL if older else (*_ESSENTIAL, SETTINGS)
    if missing := [name for name in needed if name not in result]:
        raise InputError(
            f"This Dataset is not a whole result: it lacks {', '.join(missing)}. Pass what "
            "`.cpd.fit()` or `.cpd.scan()` returned, with its coordinates and attributes."
        )
    steps = result["step_number"].variable.transpose(..., time_dim(result)).values
    if SETTINGS not in result:
        from xr_changepoint.result.upgrade import upgrade  # It imports this module.

        result = upgrade(result)
        each = distinct_facts(result)
    lengths = {0, *(facts["n_steps"] for facts in each)}
    # A join pads with NaN.
    for row in np.unique(np.nan_to_num(steps.reshape(-1, steps.shape[-1]), nan=-1), axis=0):
        row = row[row >= 0]
        if len(row) not in lengths or not np.array_equal(row, np.arange(len(row))):
            blank = (row == 0).sum() > 1
            raise partly_written("step_number") if blank else InputError(_CUT_IN_TIME)
    return result


def time_dim(result: xr.Dataset) -> Hashable:
    """The dimension of the steps."""
    if dims := [dim for dim in result["step_number"].dims if dim not in result["tau"].dims]:
        return dims[0]
    raise InputError(_CUT_IN_TIME)


def further_dims(result: xr.Dataset) -> tuple[Hashable, ...]:
    """The dimensions, such as member or level, along which the fits are independent."""
    result = check_result(result)
    places = space_dims(result)
    return tuple(dim for dim in result["tau"].dims if dim not in places)


def distinct_facts(result: xr.Dataset) -> list[Facts]:
    """The facts of each different fit in a result."""
    texts = dict.fromkeys(result[SETTINGS].values.ravel().tolist())
    if "" in texts:
        raise partly_written(SETTINGS)
    return [json.loads(text) for text in texts if isinstance(text, str)]


def space_dims(result: xr.Dataset) -> tuple[Hashable, ...]:
    """The dimensions of one fit's map."""
    settings = result[SETTINGS].variable

    def runs_over_places(dim: Hashable) -> bool:
        # Separate fits may be lined up along it, as those of single stations are.
        rows = settings.transpose(dim, ...).values.reshape(result.sizes[dim], -1)
        if len({str(row.tolist()) for row in rows}) == len(rows):
            return False
        names = result.variables.keys() & {"cell_lat", "cell_lon", "cell_height"}
        positions = [result[name].variable for name in names if dim in result[name].dims]
        return any((one.max([dim]) > one.min([dim])).any() for one in positions)

    dims = result["cell_area"].dims
    return tuple(dim for dim in dims if dim not in settings.dims or runs_over_places(dim))


def one_fit(fit: xr.Dataset, valid: xr.Variable) -> tuple[xr.Dataset, Facts]:
    """A result without further dimensions as `fit` laid it out, and its facts."""
    texts = fit[SETTINGS].variable.isel({SETTINGS_DIM: 0}, missing_dims="ignore")
    texts = texts.set_dims(dict(valid.sizes)).values.ravel()
    cells = np.flatnonzero(valid.values) if valid.any() else np.zeros(1, int)
    firsts = {texts[cell]: cell for cell in cells[::-1]}
    if "p_any_change" in fit and fit["p_any_change"].dims:  # A mask has blanked the counts too.
        fit = fit.assign({n: fit[n].fillna(0) for n in fit.keys() & {"n_observed"}})
    pieces = [_at(fit, valid, cell) for cell in sorted(firsts.values())]
    fit = pieces[0] if len(pieces) == 1 else _one_map(pieces)
    facts = (distinct_facts(fit) or [{}])[0]
    listed = facts.get("variables", " ".join(VARIABLES)).split()
    fit = fit.drop_vars([n for n in fit.data_vars if n in VARIABLES and n not in listed]).copy()
    if valid.any():
        _check_owner(fit, facts, valid)
    if facts and any(fit.attrs.get(name) != facts[name] for name in UNIT_FACTS):
        describe_variables(fit, facts)
    steps = fit["step_number"].variable
    if steps.isnull().any() and steps.notnull().any():
        fit = fit.isel({steps.dims[0]: steps.notnull().values})
    return _with_positions(fit), facts


def _with_positions(fit: xr.Dataset) -> xr.Dataset:
    """With the positions of the places that a join has added, which a map needs."""
    for name in ("cell_lat", "cell_lon"):
        known = fit[name].variable
        if not 0 < known.count() < known.size:
            continue
        # A merge can take a coordinate's attributes, so it is recognised by its values.
        for other in fit.coords.variables.values():
            if other.dtype.kind in "iuf" and other.ndim and set(other.dims) <= set(known.dims):
                apart = abs((other - known + 180) % 360 - 180)
                if other.notnull().all() and apart.max() < 1e-3:
                    fit = fit.assign_coords({name: known.fillna(other)})
    return fit


def _at(fit: xr.Dataset, valid: xr.Variable, cell: int) -> xr.Dataset:
    """With the variables that have no places taken from one cell."""
    where = dict(zip(valid.dims, np.unravel_index(cell, valid.shape), strict=True))
    of_fit = {name: fit.variables[name] for name in _OF_FIT if name in fit}
    spread = {name: one for name, one in of_fit.items() if where.keys() & set(one.dims)}
    return fit.assign({n: one.isel(where, missing_dims="ignore") for n, one in spread.items()})


def _check_owner(fit: xr.Dataset, facts: Facts, valid: xr.Variable) -> None:
    """Raise `InputError` if the facts are another fit's: they give other evidence, or less area."""
    for name in facts.keys() & fit.keys() & {"log_bayes_factor", "dic"}:
        if not np.isclose(value := float(fit[name]), facts[name], rtol=1e-5):
            raise InputError(_LOST) if np.nan_to_num(value) else partly_written(name)
    if valid.sum() > facts.get("extent", [np.inf])[0]:
        names = [name for name in ("cell_lat", "cell_lon", "cell_height") if name in fit]
        places = [fit[name].variable.set_dims(dict(valid.sizes)).values for name in names]
        # A selection may repeat a place.
        if len(np.unique(np.nan_to_num(places)[:, valid.values], axis=1).T) > facts["extent"][0]:
            raise InputError(_LOST)


def areas_once(space: Space) -> Array:
    """(N,) each cell's area, shared among its copies, such as a column at both 0° and 360°."""
    return space.area / np.bincount(space.cell_of[space.cell_of >= 0], minlength=space.n_cells)


def _one_map(pieces: list[xr.Dataset]) -> xr.Dataset:
    """From regions that were fitted separately, without what only one fit can have."""
    each = [distinct_facts(piece)[0] for piece in pieces]
    for name, words in _MUST_AGREE.items():
        if len({facts.get(name) for facts in each}) > 1:
            raise InputError(
                f"These results were joined into one map, but differ in {words}. Join them along "
                "a new dimension, as in xr.concat(results, 'run')."
            )
    stale = [name for name in _OF_FIT if name not in _KEPT_IN_A_MAP]
    fit = pieces[0].drop_vars([*stale, "effect_patterns", "p_origin"], errors="ignore")
    if "p_any_change" in fit:
        fit["p_any_change"] = 1 - np.prod([1 - float(one["p_any_change"]) for one in pieces])
    space = read_space(fit["tau"].drop_vars("cell_area"))
    area = np.append(areas_once(space), np.nan)[space.cell_of]
    area = xr.Variable(space.dims, area.reshape(space.shape)).set_dims(fit["cell_area"].sizes)
    problems = (facts.get("convergence_problems") for facts in each)
    shared = {k: v for k, v in each[0].items() if all(v == facts.get(k) for facts in each)}
    shared |= {
        "joined_fits": len(pieces),
        "origin_lat": None,
        "extent": [area.size],
        "converged": min(facts.get("converged", 1) for facts in each),
        "convergence_problems": "\n".join(filter(None, problems)),
        "start": min(facts.get("start", np.nan) for facts in each),
        "n_joint_draws": min(facts.get("n_joint_draws", 0) for facts in each),
    }
    settings = SETTINGS_DIM, np.array([as_settings(shared)], object)
    return fit.assign_coords({"cell_area": area, SETTINGS: settings})
