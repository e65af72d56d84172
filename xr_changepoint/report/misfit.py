"""Checks of the fit against the data: its date, its regional means, and its single cells."""

import numpy as np
from scipy.special import stdtrit

from xr_changepoint._levels import LOWER
from xr_changepoint._types import Array
from xr_changepoint.model.effect.misfit import local_misfit
from xr_changepoint.report.areas import CHECKED, AreaMeans
from xr_changepoint.report.periods import own_time, year_of
from xr_changepoint.report.wording import amount, rounded, signed
from xr_changepoint.result.layout import Member
from xr_changepoint.result.stored import Stored

#: A misfit matters if it is this share of the largest mean in its region, or in the domain.
_MATTERS = 0.25
_FEWEST_PLACES, _NAMED_DATES = 9, 5


def misfit_warnings(member: Member, areas: AreaMeans | None) -> list[str]:
    """A wrong date spoils all else, and a wide misfit shows in single cells too."""
    if not member.valid.any():
        return []
    if earlier := _began_earlier(member):
        return [earlier]
    missed = _regional_misfit(member, areas) or _fine_structure(member)
    return [own for own in (missed, _wrong_response(member), _other_dates(member)) if own]


def _began_earlier(member: Member) -> str:
    if not (date := member.text("earlier_start")):
        return ""
    return (
        f"The change began earlier than the date given: about {date}, and not "
        f"{member.date(member.number('event_step'))}. Part of it then counts as baseline, so do "
        f"not report this fit. Give {date} as the event's date, and fit again."
    )


def _other_dates(member: Member) -> str:
    if not (text := member.text("other_dates")):
        return ""
    dates = text.split(", ")
    more = f" and {len(dates) - _NAMED_DATES} more" if dates[_NAMED_DATES:] else ""
    return (
        f"The record also changes strongly at dates that were not listed: about "
        f"{', '.join(dates[:_NAMED_DATES])}{more}. They blur the background and the noise. List "
        "them as events in preprocess([...]), give their cause as a covariate, or cut them off."
    )


def _wrong_response(member: Member) -> str:
    """The paper's model hands over to the free-form effect where its curves miss the data."""
    handed = member.text("dates_model") == "paper" and member.text("effect_model") == "free"
    if not handed or not member.number("p_any_change") > 0.5:
        return ""
    return (
        f"The fitted curve misses the data at large scales. A {member.text('response')} does not "
        "have their shape, so do not report `signal`, `mean_shift` or the dates. `effect` and "
        "`peak` follow the data, as all do at the default settings."
    )


def _regional_misfit(member: Member, areas: AreaMeans | None) -> str:
    """The map's means against departures from the forecast, which no effect has a part in."""
    if areas is None:
        return ""
    names = [name for own in areas.checked for name in own.names]
    forecasts = [one for own in areas.checked for one in own.forecasts]
    departure = np.array([one.departure[CHECKED] for one in forecasts])
    if not (tried := np.isfinite(departure).sum()):
        return ""
    mapped, spread = _means_of_the_map(member, areas)
    error = np.hypot([one.error[CHECKED] for one in forecasts], spread)
    # Bonferroni's bound, for all the regions and spans together.
    limit = -stdtrit([[one.dof] for one in forecasts], LOWER / tried) * error
    largest = np.nan_to_num(np.fmax(np.abs(departure), np.abs(mapped))).max(axis=1, keepdims=True)
    gap = np.abs(departure - mapped)
    beyond = (gap > limit) & (gap > _MATTERS * np.maximum(largest, largest[0]))
    if not beyond.any():
        return ""
    scores = np.where(beyond, gap / (error + 1e-300), 0)
    row, column = np.unravel_index(scores.argmax(), gap.shape)
    data, fit = rounded([departure[row, column], mapped[row, column]], 4 * error[row, column])
    where = f"over {names[row]}, " if member.valid.sum() > 1 else ""
    units = member.units("effect")
    return (
        f"The fitted effect misses the data: {where}in {list(areas.spans)[column]}, they depart "
        f"from their forecast by {amount(data, units)}, and `effect` gives {amount(fit, units)}. "
        "Report regional_mean() there, whose `mean_departure` assumes nothing of the event. If "
        "another event or a driver is the cause, list it or give it as a covariate."
    )


def _means_of_the_map(member: Member, areas: AreaMeans) -> tuple[Array, Array]:
    """(region, span) over the steps that each region has data at, and their standard errors."""
    series = [own.series for own in areas.checked]
    means = np.vstack([own.means_where_seen for own in areas.checked])[..., CHECKED]
    stored = Stored.of(member, "A summary").averaged(np.vstack([own.weights for own in series]))
    span = stored.curves.span
    spread = [
        (stored.completed(rows, block) @ means[rows, span]).std(axis=1)
        for rows, block in stored.curves.blocks()
    ]
    return np.einsum("rm,rmf->rf", stored.mean, means), np.concatenate(spread)


def _fine_structure(member: Member) -> str:
    start = np.fmin.reduce([member.number("event_step"), *member.tau[member.found]])
    if "parameters" not in member or np.isnan(start) or member.valid.sum() < _FEWEST_PLACES:
        return ""
    residual = (member.values("observed") - member.values("fitted"))[member.valid]
    if "event" in member:  # Later misfits are for the other events' summaries.
        residual = residual[:, : own_time(member)[1] + 1]
    residual *= member.values("scale")[member.valid, None]
    if not (local := local_misfit(residual, int(start), year_of(member))):
        return ""
    place = member.place(int(np.flatnonzero(member.valid)[local.row]))
    size, resolution = amount(signed(local.size), member.units("mean_shift")), ""
    if member.text("resolution") not in ("", "full"):
        resolution = f" The resolution of {member.text('resolution')} is too coarse for it."
    return (
        f"The data hold structure finer than the fit follows: they differ from it by {size} at "
        f"{place} around {member.date(local.step)}.{resolution} If that is what you study, fit "
        "the region around it alone, with its origin there."
    )
