"""Results of formats 1 to 3 as format 4. No other module knows of them."""

import json
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.core.curves import Curves
from xr_changepoint.core.measures import measures_of
from xr_changepoint.result.build import effect_values
from xr_changepoint.result.facts import Facts, as_settings, flat_attributes
from xr_changepoint.result.finish import lookup_table
from xr_changepoint.result.joins import further_dims, time_dim
from xr_changepoint.result.member import Member, for_each_member
from xr_changepoint.result.units import describe_variables, units_in_words
from xr_changepoint.result.variables import (
    FORMAT_VERSION,
    LAYOUT,
    PLACE,
    SETTINGS,
    SETTINGS_DIM,
    VARIABLES,
    as_dataset,
)

_OF_THE_PAPER = ("mean_shift", "slope", "shift_draws", "whitened", "parameter", "dic")
_DRAWS = 160


def upgrade(old: xr.Dataset) -> xr.Dataset:
    """The variables and facts of format 4, from what an earlier release saved."""
    time, tau = time_dim(old), old["tau"]
    # A join or a mask spread the steps over its own dimensions.
    dims = [d for d in tau.dims if d in old["step_number"].dims or d not in old["cell_area"].dims]
    shape = [old.sizes[dim] for dim in dims]
    fits = [old.isel(dict(zip(dims, at, strict=True))) for at in np.ndindex(*shape)]
    each = [_facts(fit, time) for fit in fits if fit["step_number"].count()]
    each = each or [_facts(fits[0], time)]
    # A masked place takes the facts of the one before, so that it passes for no fit of its own.
    kept = np.maximum(np.cumsum([bool(fit["step_number"].count()) for fit in fits]) - 1, 0)
    texts = np.array([as_settings(facts) for facts in each], object)[kept]
    new = old.assign(_series(old, time, each[0])).set_coords(LAYOUT.keys() & old.keys())
    new = new.drop_vars([name for name in new.data_vars if name not in VARIABLES])
    new = new.assign_coords({SETTINGS: ((*dims, SETTINGS_DIM), texts.reshape(*shape, 1))})
    new.attrs = old.attrs | each[0]
    if "fit_facts" not in old and set(further_dims(new)) & set(old["step_number"].dims):
        warn_caller(
            "These results were saved in format 1, so after a join each is described by the first "
            "one's attributes, such as its convergence and units. Summarise each on its own."
        )
    if "peak" not in new and "shift_draws" in new:
        new = new.assign(for_each_member(new, _rebuilt).data_vars.variables)
    describe_variables(new := new.copy(), each[0])
    return new


def _facts(fit: xr.Dataset, time: Hashable) -> Facts:
    """Of one fit: its attributes, or its own copy of them, and the variables that were facts."""
    copies = fit["fit_facts"].values.tolist() if "fit_facts" in fit else []
    saved: Facts = next((json.loads(text) for text in copies if isinstance(text, str) and text), {})
    facts = dict(saved.get("attrs", fit.attrs))
    for name, variable in fit.data_vars.variables.items():
        if not variable.ndim and name not in VARIABLES and name != "scale":
            facts[name] = variable.values.item()

    def words(name: str) -> str:
        return saved["units"].get(name, ["1"])[-1] if saved else units_in_words(fit[name]) or "1"

    scan, free = "p_any_change" not in fit, facts.get("dates_model") == "free"
    if "parameters" in fit:
        means = fit["parameters"].sel(statistic="mean").to_series().dropna()
        facts["start"] = means.get("start", means.get("tau0"))
    listed = [name for name in VARIABLES if not (free and name.startswith(_OF_THE_PAPER))]
    facts |= {
        "model": "scan" if scan else "default" if free else "paper",
        "format_version": FORMAT_VERSION,
        "upgraded": 1,
        "effect_units": words("effect" if "effect" in fit else "mean_shift"),
        "size_units": words("mean_shift"),
        "speed_unit": words("front_speed_lat").split()[-1] if "front_speed_lat" in fit else "month",
        "has_level": "removed" in fit and "composite_of" not in facts,
        "variables": " ".join(listed),
    }
    facts.setdefault("n_steps", fit.sizes[time])
    dropped = ("history", "fit_facts_checksum", "dic")
    return flat_attributes({name: value for name, value in facts.items() if name not in dropped})


def _series(old: xr.Dataset, time: Hashable, facts: Facts) -> dict[str, xr.Variable]:
    """``observed``, ``background`` and the mean ``effect``, from the standardised anomalies."""

    def unscaled(name: str) -> xr.Variable:
        return old[name].variable.astype(float) * old["scale"].variable

    observed, fitted = unscaled("observed"), unscaled("fitted")
    signal = unscaled("signal") if "signal" in old else fitted - fitted.isel({time: 0})
    effect = old["effect"].variable if "effect" in old else signal
    expected = unscaled("fitted_background") if "fitted_background" in old else fitted - signal
    if "removed" in old:
        observed, expected = (one + old["removed"].variable for one in (observed, expected))
        if facts["transform"] == "log":
            observed, expected = xr.ufuncs.exp(observed), xr.ufuncs.exp(expected)
    elif facts["effect_units"] != facts["size_units"]:
        spread = (old["effect_upper"] - old["effect_lower"]).variable / 3.92
        level = _implied_level(effect, spread, signal, time, facts.get("steps_per_year", 12))
        observed = xr.ufuncs.exp(observed - expected) * level
        expected = level.transpose(*observed.dims, ...)
    count = observed.count([time]).astype(float)
    return {"observed": observed, "background": expected, "effect": effect, "n_observed": count}


def _implied_level(
    effect: xr.Variable, spread: xr.Variable, signal: xr.Variable, time: Hashable, year: float
) -> xr.Variable:
    """The level that log ratios refer to, which format 2 does not hold; NaN where it is unknown.

    That format has the effect twice: in the input's units (mean `effect`, standard deviation
    `spread`) and as a mean log ratio (`signal`). Least squares link them for each time of year.
    """
    phase = np.arange(effect.sizes[time]) % max(round(year), 1)
    seasons = (phase[:, None] == np.unique(phase)).astype(float)

    def level_of(effect: Array, spread: Array, signal: Array) -> Array:
        ratio = np.expm1(signal)
        for _ in range(5):
            # A season without an effect leans on the whole year.
            top, bottom = (one * ratio @ (seasons + 1e-3) for one in (effect, ratio))
            level = (top / np.where(bottom > 0, bottom, np.nan))[..., phase]
            # The mean of a log falls short of the log of the mean by half the relative variance.
            relative = spread / np.fmax(np.abs(level + effect), 2 * spread + 1e-30)
            ratio = np.expm1(signal + relative**2 / 2)
        return np.where(level > 0, level, np.nan)

    given = (one.compute() for one in (effect, spread, signal))
    return xr.apply_ufunc(level_of, *given, input_core_dims=[[time]] * 3, output_core_dims=[[time]])


def _rebuilt(member: Member) -> xr.Dataset:
    """Format 1 has only the mean effect; its draws are rebuilt from those of shift and slope."""
    mean, n_steps = np.nan_to_num(member.values("effect")), member.n_steps
    shift, slope = (member.draws(name) for name in ("shift", "slope"))
    some = np.linspace(0, shift.shape[1] - 1, min(_DRAWS, shift.shape[1])).astype(int)
    shift, slope = (np.nan_to_num(one[:, some]).T[..., None] for one in (shift, slope))
    if member.text("response") == "step":
        begun = np.nan_to_num(member.values("p_onset")).cumsum(axis=1)
        begun /= np.maximum(begun[:, -1:], 1e-30)
        drawn = shift * begun + slope * begun.cumsum(axis=1)
    else:
        drawn = shift * (mean / np.where(shift.mean(axis=0) != 0, shift.mean(axis=0), np.inf))
    curves = Curves(None, drawn - drawn.mean(axis=0) + mean, np.arange(n_steps), n_steps)
    fraction = float(np.nan_to_num(member.number("recovery_fraction"), nan=0.25))
    values = effect_values(curves, measures_of(curves, fraction), member.area + 1e-12, len(mean))
    values["significant"] *= member.dated
    stamps = lookup_table(member.stamps)
    for name in ("peak_date", "recovery_date"):
        steps = np.where(member.dated, np.fmin(values[name], n_steps), n_steps)
        values[name] = stamps[steps.astype(int)]
    effect = as_dataset(values, member.time_dim, np.arange(len(mean)))
    valid, places = xr.Variable(PLACE, member.valid), {PLACE: dict(member.data["cell_area"].sizes)}
    maps = {name: one.variable for name, one in effect.items() if PLACE in one.dims}
    return effect.drop_dims(PLACE).assign(
        {n: v.where(valid).unstack(places) for n, v in maps.items()}
    )
