"""How large an effect a record would show, and how soon."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.analysis.occasions import occasions
from xr_changepoint.analysis.options import Options
from xr_changepoint.analysis.read import Reading, Slice, read
from xr_changepoint.analysis.sampling import Runner
from xr_changepoint.core import Estimate, Evidence
from xr_changepoint.core.scheduling import one_blas_thread
from xr_changepoint.errors import InputError
from xr_changepoint.labels import Field
from xr_changepoint.model import default
from xr_changepoint.model.effect.estimation import error_draws
from xr_changepoint.model.evidence import power as test
from xr_changepoint.model.evidence.search import Search
from xr_changepoint.model.noise.context import noise_around
from xr_changepoint.model.noise.filling import filled
from xr_changepoint.model.noise.outliers import without_wild_values
from xr_changepoint.result.facts import baseline_end, facts_of_data
from xr_changepoint.result.regions import on_places
from xr_changepoint.result.units import difference_units

#: Pairs of surrogate records, of which a record over so many steps gets half.
_PAIRS, _LONG = 40, 1000
#: Averages that are searched, draws of a real effect, and the most steps at which the test is run.
_AVERAGES, _REMOVALS, _MOST_STEPS = 10, 16, 4


@one_blas_thread()
def power(
    data: xr.DataArray, sizes: Any, steps: Any, pattern: Any, given: dict[str, Any], bounds: Any
) -> xr.Dataset:
    """See `DataArray.cpd.power`. The ``response`` that is `given` is the effect's alone."""
    asked = Options.of(**given)
    asked.refuse_papers_model("the test whose power is measured")
    options = replace(asked, response="auto")
    reading, runner = read(data, options, bounds), Runner(options)
    field, facts = reading.field, facts_of_data(reading.field)
    course = occasions(field, reading.record, asked)[0].response
    starts, cells = _starts(reading), _pattern(field, pattern)
    room = [min([*(s for s in starts if s > at), field.time.n_steps]) - at for at in starts]
    steps = _numbers("steps", min(room) if steps is None else steps)
    if (steps % 1).any() or steps.min() < 1 or steps.max() > max(room):
        raise InputError(f"steps must be whole, from 1 to the {max(room)} that follow the event.")
    halves = [sizes := None if sizes is None else _numbers("sizes", sizes)]
    if sizes is not None and facts["transform"] == "log":  # A fall then differs from a rise.
        halves = [half for half in (sizes[sizes >= 0], sizes[sizes < 0]) if len(half)]
    fits, tables = runner.each(default.fit, list(reading.slices.values())), []
    units = difference_units(facts["effect_units"])
    for half in halves:
        least = np.full((len(starts), *field.extra_shape, len(steps), 2 * _PAIRS), np.nan)
        for (index, one), fit in zip(reading.slices.items(), fits, strict=True):
            shape = _mean(cells, reading, one) * (1 if half is None or half.max() > 0 else -1)
            for k, number in enumerate(one.numbers):
                if (seen := steps <= room[number]).any():
                    effect = test.planted(one.panel, starts[number], shape, course)
                    plant = effect, starts[number], steps[seen], np.random.default_rng(runner.seed)
                    least[number, *index, seen] = _least(one, fit, k, *plant)
        tables.append(_table(reading, least, half, steps.astype(int), units))
    table = xr.concat(tables, "size", "minimal", "minimal", "override")
    table = table if sizes is None else table.sel(size=sizes)
    events = ", ".join(map(field.time.label, starts))
    return table.assign_attrs(event=events, step_unit=field.time.unit, seed=runner.seed)


def _numbers(name: str, given: Any) -> Array:
    values = np.atleast_1d(np.array(given, object)).tolist()
    real = all(np.ndim(one) == 0 and np.asarray(one).dtype.kind in "iuf" for one in values)
    if not (values and real and np.isfinite(values).all() and len(set(values)) == len(values)):
        raise InputError(f"{name} must be a number or a list of distinct ones; got {given!r}.")
    return np.array(values, float)


def _starts(reading: Reading) -> list[int]:
    """Each event's step; without a date, the baseline's end or else the middle of the window."""
    if reading.occasions[0].step is not None:
        return [one.start for one in reading.occasions]
    first, last = reading.occasions[0].window
    end = baseline_end(reading.field.time, reading.record)
    return [end if end is not None and first <= end <= last else (first + last) // 2]


def _pattern(field: Field, pattern: Any) -> Array:
    """At the field's cells, with 1 as the largest size."""
    uniform = field.restore(np.ones(field.space.n_cells))
    pattern = uniform if pattern is None else pattern
    cells = on_places(pattern, uniform, "pattern")[field.space.source]
    if not cells.any():
        raise InputError("pattern must not be all zero. Give one such as abs(anomalies.lat) < 30.")
    return cells / np.abs(cells).max()


def _mean(cells: Array, reading: Reading, one: Slice) -> Array:
    """Over each of the places that are fitted, which may be blocks."""
    place = np.arange(len(cells)) if reading.blocks is None else reading.blocks.block_of
    area, place = reading.field.space.places().weight[one.cells], place[one.cells]
    total, whole = (np.bincount(place, x, len(one.valid)) for x in (area * cells[one.cells], area))
    return total[one.valid] / whole[one.valid]


def _least(
    one: Slice,
    fit: list[tuple[Evidence, Estimate]],
    index: int,
    effect: Array,
    start: int,
    steps: Array,
    rng: Any,
) -> Array:
    """(step, copy) the least size found, once the effects likelier than not are taken out."""
    real = [found for evidence, found in fit if evidence.probability > 1 / 2]
    event, listed = one.events[index], [other.window[0] for other in one.events]
    panel = without_wild_values(one.panel, one.events).less(sum(found.signal for found in real))
    values, whole = filled(panel, rng), noise_around(panel, listed, listed[index], [])
    # Some noise went with the mean effect, and comes back with the draws' errors.
    errors = error_draws(panel, [x.curves for x in real], _REMOVALS) if real else 0 * values[None]
    pairs, least = _PAIRS // (1 + (panel.n_steps > _LONG)), []
    phases = np.exp(2j * np.pi * rng.random((pairs, 1, whole.seen.sum() + 1)))
    tried = np.geomspace(steps.min(), steps.max(), _MOST_STEPS).round()
    tried = np.unique(tried if len(steps) > _MOST_STEPS else steps)
    for end in start + tried.astype(int):
        part = replace(panel, values=panel.values[:, :end], regressors=panel.regressors[:end])
        noise = noise_around(part, [at for at in listed if at < end], listed[index], [])
        search = Search.of(values[:, :end], noise, event.origin_place, event.response)
        search = test.clearest(search, effect[:, :end], _AVERAGES)
        copies = test.surrogates(search.weights @ values, search.weights @ errors, whole, phases)
        given = fit[index][0].unit, copies[..., :end], effect[:, :end], start
        least.append(np.resize(test.least_found(search, event, *given), 2 * _PAIRS))
    inverse = 1 / np.maximum(np.sort(least).T, 1e-300)  # It is smooth in the log of the steps.
    with np.errstate(divide="ignore"):
        return 1 / np.transpose([np.interp(np.log(steps), np.log(tried), x) for x in inverse])


def _table(reading: Reading, least: Array, sizes: Any, steps: Array, units: Any) -> xr.Dataset:
    """From the least size found, by event, further dimensions, step and copy."""
    dims = (*["event"] * bool(reading.labels), *reading.field.extra_dims, "steps")
    least = least if reading.labels else least[0]
    smallest = np.quantile(least, test.MOSTLY, axis=-1, method="inverted_cdf")
    if sizes is None:
        top = np.max(smallest, where=np.isfinite(smallest), initial=0) or 1.0
        sizes = np.unique([float(f"{size:.2g}") for size in top * np.arange(1, 13) / 8])
    chance = np.mean(least[..., None, :, :] <= np.abs(sizes)[:, None, None], axis=-1)
    chance = np.where(np.isnan(smallest)[..., None, :], np.nan, chance)
    found = {"long_name": "probability that the effect is found", "units": "1"}
    enough = {"long_name": "size that is found four times in five", **units}
    labels = reading.field.coords.variables.items()
    table = xr.Dataset(coords={name: one for name, one in labels if {*one.dims} <= {*dims}})
    table["size"] = "size", sizes, {"long_name": "peak of the effect", **units}
    table["steps"] = "steps", steps, {"long_name": "time steps of data from the event on"}
    table.update({"event": reading.labels} if reading.labels else {})
    p_found = (*dims[:-1], "size", "steps"), chance, found
    return table.assign(p_found=p_found, smallest_size=(dims, smallest, enough))
