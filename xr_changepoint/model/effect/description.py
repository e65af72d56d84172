"""From joint draws of an effect and of its front to dates, signs and speeds."""

import numpy as np

from xr_changepoint._levels import FOUND
from xr_changepoint._types import Array
from xr_changepoint.core import Chains, Estimate, Event, Evidence, Panel
from xr_changepoint.core.curves import Curves
from xr_changepoint.core.measures import Measures, measures_of
from xr_changepoint.core.speeds import speeds
from xr_changepoint.core.sphere import Places
from xr_changepoint.model.effect import significance
from xr_changepoint.model.front.draws import Front
from xr_changepoint.model.front.origin import origin_odds
from xr_changepoint.model.priors import AGREEING, BEFORE_ORIGIN, EVEN_MISFIT, LEAST_READ, OWN_MISFIT


def describe(
    panel: Panel,
    event: Event,
    evidence: Evidence,
    front: Front,
    curves: Curves,
    background: Array,
    recovery_fraction: float,
) -> Estimate:
    """Without the facts that all events share, which the caller adds."""
    places, probability, origin = panel.places, evidence.probability, event.origin_place
    measures = measures_of(curves, recovery_fraction)
    times = _onsets(front, measures)
    drawn = times.astype(int)
    onsets = _distribution(drawn, front, panel.n_steps)
    reached = np.minimum(onsets.sum(axis=1, keepdims=True), 1)
    onsets = np.where(reached > 0, onsets / (reached + 1e-300), evidence.start)
    # Noise has a date too, so one that is read off the effect says nothing of the front's reach.
    reach = np.minimum(reached[:, 0], front.cut_short or np.mean(front.onset < front.span.stop, 0))
    arrives = 1 - front.trust.extent * (1 - reach)
    significant, chance = significance.judge(curves, places.weight, probability, arrives)
    # A sharp edge can show a change that the smooth effect, on its own, cannot tell from noise.
    chance = np.maximum(chance, front.chance_of_size * reach)
    # In doubt of the event, its date is as much in doubt as the search says.
    onsets = probability * onsets + (1 - probability) * evidence.start
    onsets *= probability * chance[:, None]
    p_change, agreeing = onsets.sum(axis=1), front.agreement(drawn, onsets.sum(axis=1) > 1 / 2)
    lasts = evidence.found and measures.lasting_share(p_change) > 1 / 2
    dates = np.where((drawn < front.span.stop) & (p_change > 1 / 2), drawn, np.nan)
    named, problems = event.response if isinstance(event.response, str) else None, []
    if evidence.found and agreeing < AGREEING:
        problems = [f"The chains disagree on the dates of {1 - agreeing:.0%} of the places."]
    began = None
    if event.seeks_origin:
        began = origin_odds(np.where(np.isnan(dates), np.nan, times), chance, places)
        began = probability * began + (1 - probability) * places.weight
    return Estimate(
        curves=curves,
        measures=measures,
        probability=probability,
        start=front.start,
        onset_probability=np.column_stack([onsets, 1 - p_change]),
        significant=significant,
        signal=measures.mean,
        background=background,
        attrs={
            "recovery_fraction": recovery_fraction,
            "response": named or ("step" if lasts else "pulse"),
            "origin_contradicted": int(evidence.found and _contradicts(dates, places, origin)),
        },
        front_speeds=speeds(dates, places, origin) if evidence.found else {},
        origin_probability=began,
        chains=Chains({}, problems),
    )


def _onsets(front: Front, measures: Measures) -> Array:
    """(D, N) when the effect begins in each draw of the front; the whole part is its step.

    The front's own dates rest on one curve. The more surely the effect departs from that curve as
    it rises, the more of the draws take the date at which the effect itself is seen to begin. So
    do some if the front's delays gain nothing, and more if its chains then disagree.
    """
    span, shared = front.span, front.mean_effect
    mean, error = measures.mean[:, span], np.diff(measures.bounds[..., span], axis=0)[0] / 3.92
    rising = np.arange(span.start, span.stop) <= measures.of_mean["peak_time"][:, None] + 2
    products = [np.sum(rising * one * shared, axis=1, keepdims=True) for one in (mean, shared)]
    departure = mean - shared * products[0] / (products[1] + 1e-300)
    misfit, noise = (np.sum(rising * one.astype(float) ** 2, axis=1) for one in (departure, error))
    misfit /= noise + 1e-300
    misfit = np.maximum(np.median(misfit), OWN_MISFIT * misfit)
    count = len(front.onset)
    read = measures.draws["arrival"][np.arange(count) % len(measures.draws["arrival"])]
    # Steps of the golden ratio give each chain its share of each kind.
    shares = (np.arange(count)[:, None] + 0.5) * (5**0.5 - 1) / 2 % 1
    departs = misfit > np.interp(front.trust.sizes, [0, 1], EVEN_MISFIT) * 4 ** (shares - 0.5)
    unsure = 1 - (1 - LEAST_READ) * front.agreement(front.onset)
    departs |= shares < unsure * (1 - front.trust.delays)
    return np.where(departs, np.minimum(read, span.stop), front.onset)


def _distribution(onsets: Array, front: Front, n_steps: int) -> Array:
    """(N, M) the share of the draws in which each step is the first affected one."""
    count, stop = onsets.shape[1], front.span.stop
    shares = np.zeros((count, n_steps + 1))
    np.add.at(shares, (np.arange(count), onsets), 1 / len(onsets))
    if front.cut_short:  # It may yet arrive at any later step.
        shares[:, stop:] = shares[:, [stop]] / (n_steps - stop)
    else:
        shares[:, stop] = 0
    return shares[:, :-1]


def _contradicts(dates: Array, places: Places, origin: int | None) -> bool:
    """Whether in nearly all (D, N) draws the change shows elsewhere well before the origin."""
    if origin is None or np.isnan(dates).all():
        return False
    never = np.nanmax(dates) + BEFORE_ORIGIN
    dates = np.nan_to_num(dates, nan=never)
    early = np.quantile(dates, 0.1, axis=1, method="lower")
    return bool(
        np.mean(dates[:, places.above(origin)].min(axis=1) >= early + BEFORE_ORIGIN) > FOUND
    )
