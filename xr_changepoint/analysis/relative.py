"""The lag and the sensitivity of one fit's effect to another's."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.signal import fftconvolve
from scipy.spatial import KDTree

from xr_changepoint._levels import FOUND
from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.analysis.region_series import RegionSeries
from xr_changepoint.core.intervals import median_and_interval
from xr_changepoint.core.sphere import unit_vectors
from xr_changepoint.errors import InputError
from xr_changepoint.labels.time.alignment import on_steps
from xr_changepoint.result.joins import further_dims
from xr_changepoint.result.member import Member, for_each_member
from xr_changepoint.result.regions import Regions, region_weights
from xr_changepoint.result.units import covariate_units
from xr_changepoint.result.variables import with_ends

#: A lag that leaves the two curves less than this share of their size in common counts for less.
_LEAST_OVERLAP = 0.2


def relative_to(result: xr.Dataset, cause: Any, regions: Regions) -> xr.Dataset:
    """See `Dataset.cpd.relative_to`."""

    def of_member(member: Member) -> xr.Dataset:
        other = Member(cause_of(member, cause))
        pathway, table = Pathway(member, other, regions), xr.Dataset()
        ratio = covariate_units(member.units() or "1", [other.units() or "unit"])
        attrs = {
            "lag": {"long_name": f"{member.step_unit}s after the cause's effect", "units": "1"},
            "sensitivity": {"long_name": "effect for one unit of the cause's", **ratio},
        }
        for name, estimate in zip(attrs, pathway.estimates(), strict=True):
            for end, values in zip(with_ends(name), estimate, strict=True):
                table[end] = "region", values, attrs[name]
        return table.assign_coords(region=pathway.regions)

    labels = {dim: result[dim].variable for dim in further_dims(result) if dim in result.coords}
    return for_each_member(result, of_member).assign_coords(labels)


def cause_of(member: Member, cause: Any) -> xr.Dataset:
    """The cause's one fit, or that with the same labels as `member`."""
    if not isinstance(cause, xr.Dataset):
        raise InputError(f"cause must be what `.cpd.fit()` returned; got {type(cause).__name__}.")
    for dim in further_dims(cause):
        if dim not in cause.indexes and member.position.get(dim, np.inf) < cause.sizes[dim]:
            cause = cause.isel({dim: member.position[dim]})
        elif dim in member.data.coords and dim in cause.indexes and cause.sizes[dim] > 1:
            if (label := member.data[dim].values[()]) not in cause.indexes[dim]:
                raise InputError(f"The cause has no fit for {dim}={label}. Select one with .sel.")
            cause = cause.sel({dim: label})
    return cause


class Pathway:
    """Draws of two fits' effects in some `regions`, on the steps of the response.

    Its `response` and `cause` are (R, D, M), led by any steps of the cause that come before the
    response's record. The cause is NaN after its own record ends.
    """

    def __init__(self, member: Member, cause: Member, regions: Regions) -> None:
        for name, one in {"this result": member, "the cause": cause}.items():
            if one.chance <= FOUND:
                warn_caller(f"No change was found in {name}. The lag and sensitivity assume one.")
        self.regions, weights = region_weights(member, regions)
        response = RegionSeries(member, weights).effect_draws
        driver = RegionSeries(cause, _like(member, cause, regions, weights)).effect_draws
        source, time = cause.time, member.time
        try:
            steps = on_steps(np.arange(float(cause.n_steps)), source, time, member.n_steps)
        except InputError as error:
            raise InputError(f"The cause cannot be compared, since {error}") from None
        acts = steps >= cause.start
        if acts[0] or not acts[member.n_steps + member.start :].any():
            raise InputError(
                f"The cause is known from {cause.date(cause.start)} to {cause.labels[-1]}, and "
                f"this effect from {member.date(member.start)} to {member.labels[-1]}. Fit the "
                "same event in both, on the same kind of time axis."
            )
        before = max(member.n_steps + 1 - int(acts.argmax()), 0)
        # Two fits with one seed share their random numbers, so the pairs are shuffled.
        count = min(response.shape[1], driver.shape[1])
        driver = driver[:, np.random.default_rng(0).permutation(count)]
        self.cause = np.apply_along_axis(on_steps, -1, driver, source, time, before)
        self.cause[..., : np.isfinite(steps[member.n_steps - before :]).argmax()] = 0
        self.response = np.pad(response[:, :count], ((0, 0), (0, 0), (before, 0)))

    def estimates(self) -> Array:
        """(2, 3, R) the lag and the sensitivity, with their intervals."""
        draws = np.array([_regress(*pair) for pair in zip(self.response, self.cause, strict=True)])
        return np.array([median_and_interval(part) for part in draws.transpose(1, 2, 0)])


def _like(member: Member, cause: Member, regions: Regions, weights: Array) -> Array:
    """The cause's weights in the regions. A mask's places each pass theirs to the nearest."""
    if not cause.n_places:
        return np.zeros((len(weights), cause.valid.size))
    if cause.n_places > 1 and not isinstance(regions, xr.DataArray | Mapping):
        return region_weights(cause, regions)[1]
    positions = np.hstack([[member.lat, member.lon], [cause.lat, cause.lon]])
    shared = np.isfinite(positions[:, np.r_[member.valid, cause.valid]]).all(axis=1, keepdims=True)
    points = unit_vectors(*np.nan_to_num(positions * shared))
    if member.vertical and cause.vertical:
        heights = np.r_[member.values("cell_height"), cause.values("cell_height")]
        points = np.c_[points, 1e-3 * heights]
    ours, theirs = np.split(points, [member.valid.size])
    # Cells that only a longitude or a height tells apart share a weight by their areas.
    spots, spot = np.unique(theirs[cause.valid], axis=0, return_inverse=True)
    nearest, area = KDTree(spots).query(ours)[1], cause.area[cause.valid] + 1e-12
    passed = np.zeros((len(weights), cause.valid.size))
    passed[:, cause.valid] = [np.bincount(nearest, row, len(spots))[spot] for row in weights]
    passed[:, cause.valid] *= area / np.bincount(spot, area)[spot]
    return passed


def _regress(response: Array, cause: Array) -> Array:
    """(2, D) the delay at which each of (D, M) causes best matches its response, and their ratio.

    The ratio is taken along the cause's mean curve, as an instrument, since a slope on its draws
    would shrink with their uncertainty.
    """
    acts = response.any(axis=0) | np.nan_to_num(cause).any(axis=0)
    response, cause = response[:, acts.argmax() :], cause[:, acts.argmax() :]
    cause = cause[:, np.isfinite(cause[0])]
    if not (response.any() and cause.any()) or min(cause.shape[1], response.shape[1]) < 2:
        return np.full((2, len(cause)), np.nan)
    lags, rows = np.arange(1 - cause.shape[1], response.shape[1]), np.arange(len(cause))
    mean = cause.mean(axis=0, keepdims=True)

    def shared(values: Array, count: Array) -> Array:
        """At each lag, the sum over the first `count` steps, after which the other is unknown."""
        return values.cumsum(axis=1)[:, np.minimum(count, values.shape[1]) - 1]

    of_cause, of_response = response.shape[1] - lags, cause.shape[1] + lags
    size = np.sqrt(shared(cause**2, of_cause) * shared(response**2, of_response))
    match = fftconvolve(response, cause[:, ::-1], axes=1)
    match /= np.maximum(size, _LEAST_OVERLAP * size.max(axis=1, keepdims=True)) + 1e-300
    # A draw's sign is that of its bulk, or a late swing the other way could pass for the effect.
    usual = match.mean(axis=0)
    signs = (response @ response.mean(axis=0)) * (cause @ mean[0]) * usual[np.abs(usual).argmax()]
    match *= np.sign(signs)[:, None]
    best = match[:, 1:-1].argmax(axis=1) + 1
    left, top, right = (match[rows, best + side] for side in (-1, 0, 1))
    within = np.clip((left - right) / (2 * np.minimum(left - 2 * top + right, -1e-12)), -0.5, 0.5)
    along = fftconvolve(response, mean[:, ::-1], axes=1)[rows, best]
    ratio = along / (shared(cause * mean, of_cause)[rows, best] + 1e-300)
    return np.array([lags[best] + within, ratio])
