"""Reading a result back: each fit's values as plain arrays, and its series as xarray objects."""

from collections.abc import Callable, Hashable, Iterator
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from xr_changepoint._levels import FOUND
from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.core.least_squares import row_mean
from xr_changepoint.core.measures import measure
from xr_changepoint.errors import InputError, check_option
from xr_changepoint.labels import TimeAxis, read_time
from xr_changepoint.labels.time.date_text import period_ends
from xr_changepoint.model.noise import local_noise
from xr_changepoint.result import whole
from xr_changepoint.result.finish import lookup_table
from xr_changepoint.result.joins import (
    check_result,
    distinct_facts,
    further_dims,
    one_fit,
    time_dim,
)
from xr_changepoint.result.units import units_in_words, units_of
from xr_changepoint.result.variables import VARIABLES, stacked, with_ends

#: A first and a last step.
Steps = tuple[int, int]


class Member:
    """One fit or scan, with its places flattened. Arrays cover every cell, masked ones too.

    Attributes
    ----------
    valid, dated
        The cells that were fitted, and those of them that have an onset.
    position, key, name
        Where it lies among the fits of its result: by index, by label, and as in ``"level=50"``.
    """

    def __init__(self, result: xr.Dataset, position: dict[Hashable, int] | None = None) -> None:
        self.position = position or {}
        result = check_result(result)
        self.key = [result[dim].values[at] for dim, at in self.position.items()]
        self.name = ", ".join(map("{}={}".format, self.position, map(_shown, self.key)))
        dims = further_dims(result := result.isel(self.position))
        if several := [dim for dim in dims if result.sizes[dim] > 1]:
            choice = ", ".join(f"{dim}=0" for dim in several)
            raise InputError(
                f"This result holds one fit for each {' and '.join(map(str, several))}. Choose "
                f"one first with .sel or .isel, for example result.isel({choice})."
            )
        result = result.isel(dict.fromkeys(dims, 0))
        self.space_dims, self.space_shape = result["cell_area"].dims, result["cell_area"].shape
        tau, size = (result.get(name, result["tau"]).variable for name in ("tau", "peak"))
        tau = tau.transpose(*self.space_dims).compute()
        valid = (tau.notnull() | size.notnull()).compute()
        self.data, self.facts = one_fit(result, valid)
        self.time_dim = self.data["step_number"].dims[0]
        self.n_steps: int = self.data.sizes[self.time_dim]
        self.model, self.step_unit = self.text("model"), self.text("step_unit") or "step"
        self.steps_per_year = float(np.nan_to_num(self.number("steps_per_year"), nan=12.0))
        self.tau, self.valid = tau.values.ravel(), valid.values.ravel()
        self.dated, self.n_places = self.tau < self.n_steps, int(self.valid.sum())
        self.lat, self.lon = self.values("cell_lat"), self.values("cell_lon")
        self.area = np.nan_to_num(self.values("cell_area"))
        self.is_composite = bool(self.text("composite_of"))
        self.chance = self.number("p_any_change")
        #: Whether there is a change. A scan has only its places' verdicts.
        self.found = bool(self.dated.any() if np.isnan(self.chance) else self.chance > FOUND)
        #: Whether there are joint draws of the effect. A scan and a joined map have none.
        self.has_draws = "effect_weights" in self and self.n_places > 0
        whole.check_fit(self)

    @classmethod
    def each(cls, result: xr.Dataset) -> Iterator[Self]:
        """Every independent fit of a result, in C order."""
        dims = further_dims(result := check_result(result))
        if len({facts["effect_units"] for facts in distinct_facts(result)}) > 1:
            warn_caller(
                "These results differ in units, and a joined variable is labelled with the first "
                "one's. Select one result before reading sizes from a variable or a regional mean."
            )
        for index in np.ndindex(*(result.sizes[dim] for dim in dims)):
            yield cls(result, dict(zip(dims, index, strict=True)))

    def __contains__(self, name: str) -> bool:
        return name in self.data.variables

    def require(self, name: str, purpose: str) -> None:
        """Raise `InputError` unless the result has the variable that `purpose` needs."""
        if name not in self:
            model = 'model="paper"' * name.endswith("_draws")
            raise InputError(
                f"{purpose} needs `{name}`, which this result lacks. Use `.cpd.fit({model})`, and "
                "keep its variables."
            )

    def values(self, name: str) -> Array:
        """A variable as (cell, ...), with any time last."""
        variable = self.data.variables[name]
        time = {self.time_dim}.intersection(variable.dims)
        variable = variable.transpose(*self.space_dims, ..., *time)
        # In one order, so that sums over a reopened result round as those over a fresh one.
        values = np.ascontiguousarray(variable).reshape(-1, *variable.shape[len(self.space_dims) :])
        whole.check_values(self, name, values)
        return values

    def estimate(self, name: str) -> Array:
        """(3, cell, ...) a variable and the ends of its interval; NaN for any that is absent."""
        blank = np.full(self.tau.size, np.nan)
        return np.array([self.values(end) if end in self else blank for end in with_ends(name)])

    @cached_property
    def recovery(self) -> Array:
        """(cell,) the step of ``recovery_date``; NaN where there is none."""
        if "recovery_date" not in self:
            return np.full(self.tau.size, np.nan)
        given, stamps = self.values("recovery_date"), lookup_table(self.stamps)[:-1]
        steps = pd.Index(stamps, object).get_indexer(pd.Index(given, object))
        if (pd.notna(given) & (steps < 0)).any():  # The time axis has been relabelled or decoded.
            effect, fraction = self.values("effect"), self.number("recovery_fraction")
            steps = np.floor(measure(np.nan_to_num(effect), 0, fraction)["recovery"])
        return np.where(self.dated & (steps >= 0) & (steps < self.n_steps), steps, np.nan)

    @property
    def regressors(self) -> Array:
        """(step, column) the series that have a free coefficient; the level, if none were kept."""
        if "regressors" not in self:
            return np.ones((self.n_steps, 1))
        given = self.data["regressors"].transpose(self.time_dim, ...).values
        kept = np.isfinite(given).all(axis=0)  # A join pads the fits that have fewer.
        return given[:, kept] if kept.any() else np.ones((self.n_steps, 1))

    @cached_property
    def unknown(self) -> Array:
        """(cell,) the fitted places that have no data from the `start` on."""
        after = self.values("observed")[:, self.start :]
        return self.valid & (np.isnan(self.tau) | np.isnan(after).all(axis=1))

    @property
    def all_events(self) -> Array:
        """(cell, step) the effect of every event that was fitted with this one, itself included."""
        return self.values("effect_of_all_events" if "effect_of_all_events" in self else "effect")

    def residuals(self, whitened: bool = False) -> Array:
        """(cell, step) the data less their fit, or else standard normal if the noise is red."""
        if whitened and "whitened" in self:
            return self.values("whitened")
        observed, fit = self.values("observed"), self.values("background") + self.all_events
        if not whitened:
            return observed - fit
        if self.text("transform") == "log" and self.number("has_level"):
            left = np.log(observed / np.where(fit > 0, fit, np.nan))
            return local_noise.whitened(left - row_mean(left))
        return local_noise.whitened(observed - fit)

    def _fact(self, name: str) -> object:
        if name in VARIABLES and name in self:
            return self.data.variables[name].values.item()
        return self.facts.get(name, self.data.attrs.get(name) if name == "history" else None)

    def number(self, name: str) -> float:
        """A fact of this fit, or a variable that is one number; NaN if absent."""
        value = self._fact(name)
        return float(value) if isinstance(value, int | float) else np.nan

    def text(self, name: str) -> str:
        """A fact as text, empty if absent."""
        value = self._fact(name)
        return "" if value is None or value != value else str(value)

    @cached_property
    def start(self) -> int:
        """The end of quiet time: the event's date, or the change's start if that is sooner."""
        step, began = self.number("event_step"), np.floor(self.number("start"))
        if self.number("baseline_estimated") == 0 and not self.dated.any() and np.isfinite(step):
            began = step
        return int(np.clip(np.nan_to_num(np.fmin(step, began)), 0, self.n_steps - 1))

    @property
    def event_steps(self) -> list[int]:
        """The step of every event that was fitted with this one, itself included."""
        steps = self.text("event_steps") or self.text("event_step")
        return [int(float(step)) for step in steps.split(",") if step]

    def units(self, name: str = "effect") -> str:
        """The units of a variable in words fit for a label; empty for a pure number."""
        return units_in_words(self.data[name])

    def statistics(self, parameter: str) -> dict[str, float] | None:
        """One row of ``parameters``; None if this fit has no such parameter."""
        if "parameters" not in self or parameter not in self.data["parameter"].values:
            return None
        row = self.data["parameters"].sel(parameter=parameter).to_series()
        return row.to_dict() if row.count() else None

    def draws(self, name: str) -> Array:
        """(cell, draw) the paper's "shift" or "slope", without the padding between members."""
        count = self.number("n_joint_draws")  # NaN for a member with no usable place.
        return self.values(f"{name}_draws")[:, : None if np.isnan(count) else int(count)]

    @property
    def stamps(self) -> Array:
        return self.data[self.time_dim].values

    @cached_property
    def time(self) -> TimeAxis:
        return read_time(self.data["step_number"], str(self.time_dim))

    @cached_property
    def labels(self) -> list[str]:
        """The date of each step as a reader would write it."""
        return [str(label) for label in self.data["step_label"].values]

    def date(self, step: float) -> str:
        """The label of the step that holds a time counted in steps."""
        if np.isnan(step):
            return "–"
        return self.labels[max(int(step), 0)] if step < self.n_steps else "beyond the record"

    def steps_of(self, period: Any) -> Steps | None:
        """Those of a period, if one is given, as a pair of dates or a slice."""
        return None if period is None else self.time.window(*period_ends("period", period))

    def mean_over(self, first: int, last: int) -> Array:
        """(step,) weights for the mean from step `first` to `last`."""
        steps = np.arange(self.n_steps)
        return ((steps >= first) & (steps <= last)) / (last - first + 1)

    @cached_property
    def kind(self) -> str:
        """``"single"``, ``"zonal"``, ``"grid"`` or ``"points"``, after any selection."""
        if self.tau.size == 1:
            return "single"
        columns = self.lat.size // (self.data.sizes[self.levels.dims[0]] if self.vertical else 1)
        one_meridian = np.ptp(self.lon) == 0 and len(np.unique(self.lat)) == columns
        if np.isnan(self.lon).all() or one_meridian:
            return "zonal"
        return "grid" if sum(size > 1 for size in self.space_shape) == 2 else "points"

    @cached_property
    def vertical(self) -> str | None:
        """The coordinate of the levels, if the fit spans several."""
        if "cell_height" not in self:
            return None
        height, name = self.data["cell_height"], self.text("vertical")
        for dim in self.space_dims:
            if (height.max([dim]) > height.min([dim])).any():
                return name if name in self.data.coords and self.data[name].ndim else str(dim)
        return None

    @property
    def levels(self) -> xr.DataArray:
        """The `vertical` coordinate."""
        return self.data[self.vertical]

    @cached_property
    def level_index(self) -> Array:
        """(cell,) positions along `levels`."""
        index = xr.Variable(self.levels.dims, np.arange(self.levels.size))
        return index.set_dims(dict(self.data["cell_area"].sizes)).values.ravel()

    @property
    def level_units(self) -> str:
        units = str(self.levels.attrs.get("units") or "")
        return "" if units in ("1", "level") else units

    @cached_property
    def origin(self) -> tuple[float, float] | None:
        """Longitude and latitude of the place the front starts from; None without one."""
        lon, lat = self.number("origin_lon"), self.number("origin_lat")
        return None if np.isnan(lat) else (lon, lat)

    @property
    def sought_origin(self) -> bool:
        """Whether `origin` is only the likeliest place. Among several events some may be given."""
        return "p_origin" in self and bool(np.isfinite(self.values("p_origin")).any())

    @property
    def source(self) -> tuple[float, float] | None:
        """The origin as it was given, such as a volcano; `origin` is the nearest fitted place."""
        if self.origin is None or np.isnan(self.number("source_lat")):
            return self.origin
        lon = np.nan if np.isnan(self.origin[0]) else self.number("source_lon")
        return self.origin[0] if np.isnan(lon) else lon, self.number("source_lat")

    def place(self, cell: int) -> str:
        """A cell's station name if it has one, else its position."""
        for coord in self.data["cell_area"].coords.values():
            if coord.ndim == 1 == len(self.space_dims) and isinstance(coord.values[cell], str):
                name = str(coord.values[cell])  # A bare number would read as a size or a date.
                return name if any(map(str.isalpha, name)) else f"{coord.name} {name}"
        position = position_label(self.lat[cell], self.lon[cell])
        if self.vertical is None:
            return position
        value, units = self.levels.values[self.level_index[cell]], self.level_units
        level = f"{value:g} {units}" if units else f"{self.vertical} {value:g}"
        return ", ".join(filter(None, [position, level]))


def position_label(lat: float, lon: float = np.nan) -> str:
    """A position such as ``"15.1°N 120.4°E"``; a NaN coordinate is left out."""
    parts = []
    for value, sides in ((lat, "SN"), ((lon + 180) % 360 - 180, "WE")):
        if not np.isnan(value):
            size = round(abs(float(value)), 1)
            parts.append(f"{size:g}°{'' if size in (0, 180) else sides[int(value > 0)]}")
    return " ".join(parts)


def _shown(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)


def for_each_member(result: xr.Dataset, function: Callable[[Member], xr.Dataset]) -> xr.Dataset:
    """What `function` makes of every fit, along the further dimensions and any whole time axis."""
    time, parts = time_dim(result), {}
    for member in Member.each(result):
        if timed := time in (part := function(member)).dims:
            part = part.assign_coords({time: member.data.get_index(time)})
        parts[tuple(member.position.values())] = part
    fits = stacked(parts, {dim: result.sizes[dim] for dim in member.position})
    return fits.reindex({time: result.get_index(time)}).drop_vars([time]) if timed else fits


def posterior(result: xr.Dataset) -> xr.Dataset:
    """See `Dataset.cpd.posterior`."""
    member = Member(result)
    member.require("parameter_draws", "posterior()")
    draws = member.data["parameter_draws"].transpose("parameter", "chain", "draw")
    draws = draws.reset_coords(drop=True).drop_attrs()
    for dim in draws.dims:  # Members are padded with NaN to one shape.
        draws = draws.dropna(dim, how="all")
    coords = {dim: np.arange(draws.sizes[dim]) for dim in ("chain", "draw")}
    found = draws.assign_coords(coords).to_dataset("parameter")
    return found.assign_attrs(inference_library="xr-changepoint")


def background(result: xr.Dataset) -> xr.DataArray:
    """See `Dataset.cpd.background`."""
    for member in Member.each(result := check_result(result)):
        member.require("background", "This")
    return result["background"].copy()


def residuals(result: xr.Dataset, kind: str = "fitted") -> xr.DataArray:
    """See `Dataset.cpd.residuals`."""
    check_option("kind", kind, ("fitted", "physical", "whitened"))
    result = check_result(result)
    observed, effect = result["observed"], result.get("effect_of_all_events", result["effect"])
    left = observed - background(result) - effect
    attrs = {"long_name": "residual"} | units_of(effect)

    def whitened(member: Member) -> xr.Dataset:
        values = member.residuals(whitened=True).reshape(*member.space_shape, -1)
        return xr.Dataset({"residual": ((*member.space_dims, member.time_dim), values)})

    if kind == "whitened":
        shared = result.isel({dim: 0 for dim in result["tau"].dims if dim not in left.dims})
        white = for_each_member(shared, whitened)["residual"].transpose(*left.dims)
        left, attrs = left.copy(data=white), {"long_name": "whitened residual", "units": "1"}
    left.attrs = attrs | {k: v for k, v in observed.attrs.items() if k == "grid_mapping"}
    return left.rename("residual")
