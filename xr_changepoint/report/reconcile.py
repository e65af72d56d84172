"""Sentences for where the answers of one fit seem to disagree, or cannot settle a question."""

import numpy as np
from scipy.special import stdtrit

from xr_changepoint._levels import FOUND, LOWER
from xr_changepoint.report.areas import CHECKED, LATE, AreaMeans
from xr_changepoint.report.periods import (
    date_was_given,
    last_third,
    own_time,
    period_text,
    reports_change,
)
from xr_changepoint.report.verdict import known_sign
from xr_changepoint.report.wording import amount, estimate_text, has_sign, rounded
from xr_changepoint.result.layout import Member


def placebo_sentence(member: Member) -> str:
    """How the evidence ranks among that of the record's other dates."""
    rank, dates = member.number("placebo_rank"), member.number("placebo_dates")
    if np.isnan(dates):
        return ""
    source = "control" if member.text("control") else "record"
    where = "dates in the control's noise" if source == "control" else "other dates in the record"
    if not dates or np.isnan(rank):
        if not date_was_given(member):
            return "There is no placebo rank, since the date was searched for."
        return f"The {source} is too short to compare the evidence with that of other dates."
    sentence = (
        f"Of {dates:.0f} {where}, {int(rank - 1) or 'none'} "
        f"show{'s' * (rank <= 2)} as much evidence (placebo rank {rank:.0f})"
    )
    if rank == 1 and not date_was_given(member):
        return f"{sentence}, which says little, since the date was searched for."
    if not reports_change(member):
        chance = f", as happens by chance once in {dates + 1:.0f} times"
        return f"{sentence}{chance * (rank == 1)}."
    if rank == 1:
        return f"{sentence}."
    if not member.recovers and source == "record":
        return f"{sentence}: a lasting change shows at the neighbouring dates too."
    if member.text("other_dates") and source == "record":
        return f"{sentence}: the record holds other changes too."
    unusual = rank - 1 <= (1 - FOUND) * dates
    return f"{sentence}{'' if unusual else ', so this one is not unusual in its large patterns'}."


def places_sentence(member: Member) -> str:
    """A change can be sure, and yet no place's."""
    if member.number("p_any_change") > FOUND and not known_sign(member).any():
        if member.valid.sum() == 1:
            return "Its sign is not known: that something changed is surer than what it was."
        return (
            "No single place shows it clearly, so `significant` is 0 everywhere: the evidence "
            "comes from means over many places, which are less noisy."
        )
    return ""


def mean_sentence(member: Member, areas: AreaMeans) -> str:
    """The domain's mean effect, against the evidence and against the departure."""
    whole = areas.whole
    effect, departure = whole.mean_effect[:, 0], whole.departure()[:, 0]
    if not reports_change(member):
        if has_sign(whole.allowed[:, 0]):
            return (
                "That interval excludes zero, which hints at a change but is not enough: one in "
                "twenty does by chance, and the evidence allows for every region and course tried."
            )
        if has_sign(effect):
            return "`mean_effect` excludes zero there only as it assumes that the event had one."
        return ""
    size = estimate_text(departure, member.units("effect"))
    if effect[0] < departure[1] or effect[0] > departure[2]:
        return (
            f"The data depart from their forecast by {size}. That `mean_departure` differs since "
            "it assumes nothing of the event, and takes its background from earlier time alone."
        )
    if not has_sign(effect):
        why = "it keeps to some places or times, or has both signs"
        why = why if member.valid.sum() > 1 else "it keeps to some times, or the level is unsure"
        return f"This mean may be zero though the change is sure: {why}."
    if whole.is_forecast and not has_sign(departure):
        return (
            f"`mean_departure` is less sure, at {size}, since it uses neither the effect's shape "
            "nor the later data."
        )
    return ""


def extreme_sentence(member: Member, areas: AreaMeans) -> str:
    """The clearest departure in any band and span that the band's effect falls short of."""
    names = [name for own in areas.tabled for name in own.names]
    forecasts = [one for own in areas.tabled for one in own.forecasts]
    curves = np.vstack([own.series.effects.mean for own in areas.tabled])
    means = np.vstack([own.means_where_seen for own in areas.tabled])[..., CHECKED]
    effect = np.einsum("rm,rmf->rf", curves, means)
    departure, lower, upper = np.stack([one.interval[:, CHECKED] for one in forecasts], axis=1)
    scores = np.abs(departure) / ([one.error[CHECKED] for one in forecasts] + np.array(1e-300))
    # Bonferroni's bound, as the span is picked for its departure.
    limit = -stdtrit([[one.dof] for one in forecasts], LOWER / scores.size)
    short = (scores > limit) & (np.abs(effect) < np.minimum(np.abs(lower), np.abs(upper)))
    short &= np.abs(effect) < np.abs(departure) / 2
    if not short.any():
        return ""
    row, column = np.unravel_index(np.argmax(np.where(short, scores, 0)), short.shape)
    interval, units = forecasts[row].interval[:, CHECKED][:, column], member.units("effect")
    (size,) = rounded([effect[row, column]], np.ptp(interval))
    where = f" over {names[row]}" if member.valid.sum() > 1 else ""
    return (
        f"In {list(areas.spans)[column]} the data{where} depart from their forecast by "
        f"{estimate_text(interval, units)}, and the effect is only {amount(size, units)}: it is "
        "smooth in time, and takes much of an extreme for noise. Report both."
    )


def trend_sentence(member: Member, areas: AreaMeans) -> str:
    """Where a lasting change and a new trend would give the same data."""
    (first, last), late = own_time(member), last_third(member)
    # Without a drift in the background, as against a control, there is no trend to mistake.
    if last - first < 2 or member.number("drifts") == 0 or not areas.whole.is_forecast:
        return ""
    rows = [
        (n, one) for own in areas.checked for n, one in zip(own.names, own.forecasts, strict=True)
    ]
    # The domain has half of the chance of an error, and the other regions share the rest.
    shares = [1.0] if len(rows) == 1 else [0.5] + [0.5 / (len(rows) - 1)] * (len(rows) - 1)
    scores = np.nan_to_num(
        [
            abs(one.departure[LATE]) / (-stdtrit(one.dof, LOWER * share) * one.error[LATE] + 1e-300)
            for (_, one), share in zip(rows, shares, strict=True)
        ]
    )
    untold = "cannot be told from a change of trend"
    if not reports_change(member):
        if scores.max() <= 1 and not has_sign(areas.whole.departure(LATE)[:, 0]):
            return ""
        name, one = rows[0 if has_sign(areas.whole.departure(LATE)[:, 0]) else int(scores.argmax())]
        size = estimate_text(one.interval[:, LATE], member.units("effect"))
        where = f" over {name}" if member.valid.sum() > 1 else ""
        return (
            f"Later, in {period_text(member, *late)}, the mean{where} departs from its forecast "
            f"by {size}. A slow, lasting effect is possible, but {untold}."
        )
    if member.recovers:
        return ""
    course = member.area[member.valid] @ np.abs(member.values("effect")[member.valid])
    if course[first : first + last - late[0] + 1].mean() < course[late[0] : last + 1].mean() / 2:
        return f"The effect builds up slowly, so it {untold} that has another cause."
    if scores.max() <= 1:
        return f"That it lasts is not sure: what is left in {period_text(member, *late)} {untold}."
    return ""
