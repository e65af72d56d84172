"""Signs in a fit that the change is not of the kind the model assumes.

The paper's model has one event, of one sign, that spreads from one place.
"""

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.intervals import draw_mean
from xr_changepoint.result.geometry import degrees_apart, nearest, unit_vectors
from xr_changepoint.result.layout import Member, position_label

_NEIGHBOURHOOD = 0.05  # share of the places that makes a region
_WELL_DETECTED = 0.95
_LEAD_STEPS = 2
_NEGATIVE_BETA = -0.2  # halves the lag across a typical domain
_OPPOSITE_SCORE = 5.0  # standard errors; high because many regions are tried
_OPPOSITE_SIZE = 0.5  # standard deviations of one place's noise
_NOISY = 3.0  # times the typical place's standard deviation
_MOST_REGIONS = 100
_FEWEST_STEPS = 6


def assumption_warnings(member: Member) -> list[str]:
    """One plain warning for each assumption that the fit itself casts doubt on."""
    free = member.text("dates_model") == "free"
    warnings = [] if free else [_diffuse_dates(member)]
    if member.text("method") == "bic" and member.found.any():
        warnings.append(
            "A scan by BIC assumes independent noise, so slow variations can pass for changes. "
            "Confirm them with fit()."
        )
    # A free-form effect assumes neither one sign, nor a front, nor sizes in standard deviations.
    if member.number("p_any_change") > 0.5 and "parameters" in member and not free:
        warnings += [_misplaced_origin(member), *_inward_front(member), _opposite_region(member)]
        warnings.append(_inherited_sizes(member))
    return [warning for warning in warnings if warning]


def _diffuse_dates(member: Member) -> str:
    probable = member.p_change > 0.5
    undated = int((probable & ~member.found).sum())
    if undated < max(1, 0.1 * probable.sum(), 0.05 * member.valid.sum()):
        return ""
    return (
        f"At {undated} of {member.valid.sum()} places a change is more likely than not, but its "
        "date is so uncertain that no single step outweighs 'no change', so `onset` is missing "
        "there. Read `p_change` and `p_onset` at those places."
    )


def _misplaced_origin(member: Member) -> str:
    if member.origin is None:
        return ""
    points = unit_vectors(member.lat, member.lon)
    centre = unit_vectors(np.array(member.origin[1]), np.array(member.origin[0]))
    distance = degrees_apart(points, centre)
    # The origin's own onset is the earliest by construction, so it is no evidence.
    others = np.flatnonzero(member.valid & (distance > 1e-3))
    sure = others[member.found[others] & (member.p_change[others] > _WELL_DETECTED)]
    count = max(2, round(_NEIGHBOURHOOD * len(others)))
    if len(sure) < count:
        return ""
    near = others[np.argsort(distance[others], kind="stable")[:count]]
    first = sure[np.lexsort((distance[sure], member.tau[sure]))[:count]]
    lead = np.median(member.tau[near]) - np.median(member.tau[first])
    latest_first = np.median(member.values("tau_upper")[first])
    clear = latest_first < np.median(member.values("tau_lower")[near])
    away = np.median(distance[first])
    if lead < _LEAD_STEPS or not clear or away <= distance[near].max():
        return ""
    typical = first[np.argmax(points[first] @ points[first].mean(axis=0))]
    return (
        f"The earliest clear onsets are about {away:.0f}° from the stated origin, around "
        f"{member.place(typical)}, while the places next to the origin change later or not at "
        "all. The origin may be wrong: move it, or fit without one."
    )


def _inward_front(member: Member) -> list[str]:
    warnings = []
    for name, direction in (("beta_lon", "longitude"), ("beta_lat", "latitude")):
        beta = member.statistics(name)
        if beta and beta["upper"] < 0 and beta["mean"] < _NEGATIVE_BETA:
            warnings.append(
                f"{name} is clearly negative ({beta['lower']:.2f} to {beta['upper']:.2f}): places "
                f"further from the origin in {direction} change sooner, so the change does not "
                "spread from the origin in that direction. Check the origin, or fit without one."
            )
    return warnings


def _inherited_sizes(member: Member) -> str:
    if not member.found.any():
        return ""
    scale, size = member.values("scale"), np.abs(member.values("mean_shift"))
    noisy = member.found & (scale > _NOISY * np.median(scale[member.found]))
    noisy &= size > 2 * np.median(size[member.found])
    # Beside an event of many standard deviations, even a noisy place's own data fix its size.
    noisy &= size < _NOISY * scale
    if not noisy.any():
        return ""
    worst = np.flatnonzero(noisy)[np.argmax(size[noisy])]
    return (
        f"{noisy.sum()} places, such as {member.place(worst)}, vary over {_NOISY:g} times as much "
        "as most and have the largest sizes. Places share a mean size in standard deviations, so "
        "those sizes and dates may be borrowed from elsewhere. Fit that region alone before you "
        "report them."
    )


def _opposite_region(member: Member) -> str:
    points = unit_vectors(member.lat[member.valid], member.lon[member.valid])
    if not member.found.any() or len(points) < 2 or np.isnan(points).any():
        return ""
    start, stop = _event_span(member)
    sign = np.sign(np.nansum(member.values("mean_shift")[member.found]))
    if min(start, stop - start) < _FEWEST_STEPS or not sign:
        return ""
    # The data, not the residuals: a shift forced on a place that has none leaves a residual of
    # the opposite sign too, and a place's own baseline trend would absorb most of a true one.
    series = member.values("observed")
    if "covariate_effect" in member:
        series = series - member.values("fitted") + member.values("signal")
    series = series[member.valid, :stop]
    series = series - draw_mean(series[:, :start].T)[:, None]
    noise = np.sqrt(np.nanmean(series[:, :start] ** 2))
    regions = _regions(points, member.found[member.valid])
    size, error = np.transpose([_jump(draw_mean(series[region]), start) for region in regions])
    opposite = -sign * size > np.maximum(_OPPOSITE_SCORE * error, _OPPOSITE_SIZE * noise)
    if not opposite.any():
        return ""
    centre = regions[np.argmax(np.where(opposite, -sign * size, 0))][0]
    worst = np.flatnonzero(member.valid)[centre]
    fitted, seen = ("rise", "fall") if sign > 0 else ("fall", "rise")
    return (
        f"The fitted change is a {fitted}, but around "
        f"{position_label(member.lat[worst], member.lon[worst])} the data {seen} after "
        f"{member.date(start)}. The model gives every place a change of the same sign and misses "
        "this one: fit the two regions separately."
    )


def _regions(points: Array, found: Array) -> list[Array]:
    """Clusters of neighbouring places, each beginning with its centre.

    A region of the opposite sign is usually fitted as having no change. Those places are also
    clustered on their own, so that neighbours that do change cannot cancel them.
    """
    count = max(1, round(_NEIGHBOURHOOD * len(points)))
    regions: list[Array] = []
    for among in (np.arange(len(points)), np.flatnonzero(~found)):
        if len(among):
            centres = np.random.default_rng(0).permutation(among)[:_MOST_REGIONS]
            regions += list(among[nearest(points[among], points[centres], min(count, len(among)))])
    return regions


def _event_span(member: Member) -> tuple[int, int]:
    start, stop = int(member.tau[member.found].min()), member.n_steps
    if "recovery" in member:
        recovery = member.values("recovery")[member.found]
        if not np.isnan(recovery).all():
            stop = int(min(np.nanmedian(recovery), stop))
    return start, stop


def _jump(series: Array, start: int) -> tuple[float, float]:
    """Mean after `start` less the mean before, with a standard error that allows for memory."""
    sides = [side[~np.isnan(side)] for side in (series[:start], series[start:])]
    if min(map(len, sides)) < _FEWEST_STEPS:
        return np.nan, np.nan
    rest = np.concatenate([side - side.mean() for side in sides])
    # The sample autocorrelation is biased low by about (2 + 4 r) / n once two means are removed.
    memory = rest[1:] @ rest[:-1] / max(rest @ rest, np.finfo(float).tiny)
    memory = np.clip(memory + (2 + 4 * memory) / len(rest), 0.0, 0.98)
    variance = rest.var() * (1 + memory) / (1 - memory) * sum(1 / len(side) for side in sides)
    return float(sides[1].mean() - sides[0].mean()), float(np.sqrt(variance))
