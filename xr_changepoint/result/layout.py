"""Reading a result back: which dimension is which, and its values as plain arrays.

The layout is deduced from the variables and not kept in attributes, so that it survives
``.sel``, ``.rename``, ``.transpose`` and saving. `reshaped` deals with joins and masks.
"""

from collections.abc import Hashable, Iterator
from functools import cached_property

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.errors import InputError
from xr_changepoint.result.facts import FACTS, distinct_facts, read_facts
from xr_changepoint.result.reshaped import CUT_IN_TIME, lost_in_join, one_fit, space_dims, time_dim

FORMAT_VERSION = 3

_ESSENTIAL = ("tau", "cell_area", "cell_lat", "cell_lon", "step_number", "step_label")


def check_result(result: xr.Dataset) -> None:
    """Raise `InputError` unless `result` is a result in a format that this version reads."""
    texts = distinct_facts(result)
    versions = [result.attrs]
    if texts and result[FACTS].attrs:
        # A merge may have put another Dataset's global attributes in place of the result's.
        versions += [read_facts(text)["attrs"] for text in texts]
    version = next((a["format_version"] for a in versions if "format_version" in a), None)
    if isinstance(version, int | float | np.number) and version > FORMAT_VERSION:
        raise InputError(
            f"This result has format_version {version}, and this xr-changepoint reads up to "
            f"{FORMAT_VERSION}. Upgrade with `pip install --upgrade xr-changepoint`."
        )
    missing = [name for name in _ESSENTIAL if name not in result.variables]
    if missing or version is None:
        lacks = ", ".join(missing) if missing else "the attribute format_version"
        raise InputError(
            f"This Dataset is not a whole result: it lacks {lacks}. Pass what `.cpd.fit()` or "
            "`.cpd.scan()` returned, with all its variables and attributes."
        )
    steps = result["step_number"].variable.transpose(..., time_dim(result)).values
    # A join or a mask pads with NaN.
    rows = np.unique(np.nan_to_num(steps.reshape(-1, steps.shape[-1]), nan=-1), axis=0)
    if any(not np.array_equal(row[row >= 0], np.arange((row >= 0).sum())) for row in rows):
        raise InputError(CUT_IN_TIME)
    lengths = {read_facts(text)["attrs"]["n_steps"] for text in texts}
    lengths = lengths or {result.attrs.get("n_steps", steps.shape[-1])}
    if not set((rows >= 0).sum(axis=1).tolist()) <= {0, *lengths}:
        raise InputError(CUT_IN_TIME)


def further_dims(result: xr.Dataset) -> tuple[Hashable, ...]:
    """The dimensions, such as member or level, along which the fits are independent."""
    places = space_dims(result)
    dims = tuple(dim for dim in result["tau"].dims if dim not in places)
    joined = {dim for dim in dims if dim in result["cell_area"].dims}
    if "parameters" in result and not joined <= set(result["parameters"].dims):
        raise lost_in_join()
    return dims


def each_member(result: xr.Dataset) -> Iterator[tuple[str, "Member"]]:
    """Every independent fit of a result in C order, with a label such as ``"level=50"``."""
    check_result(result)
    dims = further_dims(result)
    _warn_of_mixed_attributes(result, dims)
    for index in np.ndindex(*(result.sizes[dim] for dim in dims)):
        where = dict(zip(dims, index, strict=True))
        label = ", ".join(f"{dim}={_shown(result[dim].values[i])}" for dim, i in where.items())
        yield label, Member(result.isel(where))


def _shown(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)


def _warn_of_mixed_attributes(result: xr.Dataset, dims: tuple[Hashable, ...]) -> None:
    texts = distinct_facts(result)
    if len({str(read_facts(text)["units"].get("mean_shift")) for text in texts}) > 1:
        warn_caller(
            "These results differ in units, and a joined variable is labelled with the first "
            "one's. Select one result before reading sizes from a variable or a regional mean."
        )
    if not texts and any(dim in result["step_number"].dims for dim in dims):
        warn_caller(
            "These results were saved in format 1, so after a join each is described by the first "
            "one's attributes, such as its convergence and units. Summarise each on its own."
        )


class Member:
    """One fit or scan, with its places flattened.

    Arrays cover every cell, masked ones too; `valid` tells them apart.
    """

    def __init__(self, result: xr.Dataset) -> None:
        check_result(result)
        dims = further_dims(result)
        several = [dim for dim in dims if result.sizes[dim] > 1]
        if several:
            choice = ", ".join(f"{dim}=0" for dim in several)
            raise InputError(
                f"This result holds one fit for each {' and '.join(map(str, several))}. Choose "
                f"one first with .sel or .isel, for example result.isel({choice})."
            )
        self.data = result = one_fit(result.isel(dict.fromkeys(dims, 0)))
        self.space_dims = result["cell_area"].dims
        self.space_shape = result["cell_area"].shape
        self.time_dim = result["step_number"].dims[0]
        self.n_steps: int = result.sizes[self.time_dim]
        self.step_unit = str(result.attrs.get("step_unit", "step"))
        self.lat, self.lon = self.values("cell_lat"), self.values("cell_lon")
        self.area = self.values("cell_area")
        self.tau = self.values("tau")
        self.valid = ~np.isnan(self.tau)
        self.found = self.tau < self.n_steps

    def __contains__(self, name: str) -> bool:
        return name in self.data.variables

    def require(self, name: str, purpose: str) -> None:
        """Raise `InputError` unless the result has the variable that `purpose` needs."""
        if name not in self:
            remedy = "use `.cpd.fit()`, not a scan"
            if name in ("p_change", "p_onset"):
                remedy = 'use `.cpd.fit()` or `.cpd.scan(method="bayes")`'
            raise InputError(f"{purpose} needs `{name}`, which this result lacks; {remedy}.")

    def values(self, name: str) -> Array:
        """A variable as (cell,), or as (cell, other) if it has a further dimension."""
        variable = self.data[name].variable.transpose(*self.space_dims, ...)
        # In one order, so that sums over a reopened result round as those over a fresh one.
        return np.ascontiguousarray(variable).reshape(-1, *variable.shape[len(self.space_dims) :])

    @property
    def p_change(self) -> Array:
        """The probability of a change; NaN after a scan by BIC, which has none."""
        return self.values("p_change") if "p_change" in self else np.full(self.tau.size, np.nan)

    @cached_property
    def recovers(self) -> bool:
        """Whether the change dies away, so that its size is a peak and it has a recovery.

        Among several fits, those that last have ``recovery`` too, but blank at dated places.
        """
        if "recovery" not in self:
            return False
        return not (self.found.any() and np.isnan(self.values("recovery")).all())

    @property
    def has_chains(self) -> bool:
        """Whether its draws come from Markov chains, as in every fit of format 1."""
        return "parameters" in self and self.text("dates_model") != "free"

    def fact(self, name: str) -> object:
        """A fact about this fit: its own variable, else the attribute, else None."""
        if name not in self:
            return self.data.attrs.get(name)
        # A mask leaves a copy at each place that it keeps.
        copies = self.data[name].values.ravel().tolist()
        return next((value for value in copies if value == value), copies[0])

    def number(self, name: str) -> float:
        """A numeric `fact`, NaN if absent."""
        value = self.fact(name)
        return float(value) if isinstance(value, int | float | np.number) else np.nan

    def text(self, name: str) -> str:
        """A `fact` as text, empty if absent."""
        value = self.fact(name)
        if isinstance(value, bytes):
            return value.decode()
        return "" if value is None or value != value else str(value)

    def units(self, name: str) -> str:
        """The units of a variable in words fit for a label; empty for a pure number."""
        attrs = self.data[name].attrs
        units = str(attrs.get("display_units", attrs.get("units", "")))
        return "" if units == "1" else units

    def statistics(self, parameter: str) -> dict[str, float] | None:
        """One row of ``parameters``; None if this fit has no such parameter."""
        if "parameters" not in self or parameter not in self.data["parameter"].values:
            return None
        row = self.data["parameters"].sel(parameter=parameter)
        if row.isnull().all():
            return None
        return dict(zip(map(str, row["statistic"].values), map(float, row.values), strict=True))

    def draws(self, name: str) -> Array:
        """The joint draws of a field, (cell, draw), without the padding between members."""
        count = self.number("n_joint_draws")  # NaN for a member with no usable place.
        return self.values(f"{name}_draws")[:, : None if np.isnan(count) else int(count)]

    @cached_property
    def labels(self) -> list[str]:
        """The date of each step as a reader would write it."""
        return [str(label) for label in self.data["step_label"].values]

    def date(self, step: float) -> str:
        """The label of the step that holds a time counted in steps."""
        if np.isnan(step):
            return "–"
        return self.labels[max(int(step), 0)] if step < self.n_steps else "beyond the record"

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
