"""The evidence for each event, with the earlier ones allowed for."""

import numpy as np
from scipy.special import expit

from xr_changepoint._levels import FOUND
from xr_changepoint.core import Event, Evidence, Panel, Settings
from xr_changepoint.model.evidence import other_dates
from xr_changepoint.model.evidence.power import smallest_size
from xr_changepoint.model.evidence.search import Search
from xr_changepoint.model.evidence.variance import variance_search
from xr_changepoint.model.noise.context import NoiseContext, noise_around, records_of
from xr_changepoint.model.noise.filling import filled
from xr_changepoint.model.noise.outliers import without_wild_values
from xr_changepoint.model.priors import AVERAGES_ELSEWHERE


def weigh(
    panel: Panel,
    events: list[Event],
    settings: Settings,
    rng: np.random.Generator,
) -> list[Evidence]:
    """For each event, the Bayes factor of a change against none, and what other dates show."""
    values, records = filled(panel, rng), records_of(panel, rng)
    listed, weighed = [event.window[0] for event in events], []
    for event in events:
        noise = noise_around(panel, listed, event.window[0], records)
        searches = [Search.of(values, noise, event.origin_place, event.response)]
        if settings.variance_may_change:
            searches.append(variance_search(noise, event, rng))
        weighed.append(_evidence(searches, event, listed))
    return weighed


def clearest_start(panel: Panel, earliest: int) -> int | None:
    """The lower quartile of the start of the clearest change from step `earliest` on, if any."""
    allowed = np.arange(panel.n_steps) >= earliest
    event = Event((earliest, panel.n_steps - 1), None, allowed / allowed.sum())
    panel = without_wild_values(panel, [event])
    values = filled(panel, np.random.default_rng(0))
    search = Search.of(values, NoiseContext(panel, panel.seen, earliest), None)
    log_factor, start, _ = search.weigh(event.start_prior)
    return int(np.searchsorted(np.cumsum(start), 0.25)) if expit(log_factor) > FOUND else None


def probability_of_change(log_factor: float, event: Event) -> float:
    """From a log Bayes factor and the event's prior, to six decimals: no more is calibrated."""
    none = event.no_change
    return round(float(expit(log_factor + np.log((1 - none) / none))), 6) if none else 1.0


def _evidence(searches: list[Search], event: Event, listed: list[int]) -> Evidence:
    """The searches have equal prior odds, and the one that finds most describes the change."""
    findings = [search.weigh(event.start_prior) for search in searches]
    logs = [log_factor for log_factor, _, _ in findings]
    log_factor, best = float(np.logaddexp.reduce(logs) - np.log(len(logs))), int(np.argmax(logs))
    search, (_, start, order), first = searches[best], findings[best], event.window[0]
    dated = event.step is not None and event.start_prior[event.step] > 0
    others = [step for step in listed if step != first]
    rows = np.union1d(order[:AVERAGES_ELSEWHERE], np.argsort(-search.log_odds)[:AVERAGES_ELSEWHERE])
    wide, at = search.among(rows), event.step if dated and event.step else int(start.argmax())
    unit, strong = other_dates.elsewhere(wide, min(at, int(start.argmax())), others)
    # A date that the data chose would come first among any others.
    rank, logs_elsewhere = np.nan, np.empty(0)
    if dated:
        rank, logs_elsewhere = other_dates.placebos(search, event.step or 0, others)
    if search.noise.records:
        unit = other_dates.unit_in_controls(logs_elsewhere)
    log_factor = min(log_factor, log_factor / unit)
    probability = probability_of_change(log_factor, event)
    earlier = (
        int(start[:first].argmax()) if probability > FOUND and start[:first].sum() > 0.5 else None
    )
    if earlier is None or not other_dates.shows_before(search.leading(order), earlier, first):
        earlier = None
        start = np.where(np.arange(len(start)) < first, 0, start + 1e-300 * event.start_prior)
    leading = searches[0].leading(findings[0][2])
    return Evidence(
        log_bayes_factor=log_factor,
        probability=probability,
        start=start / start.sum(),
        placebo_rank=float(rank),
        placebo_dates=len(logs_elsewhere),
        unit=unit,
        smallest_size=np.nan if probability > FOUND else smallest_size(searches[0], event, unit),
        leading=leading.weights,
        leading_odds=leading.log_odds,
        earlier_start=earlier,
        other_dates=strong,
    )
