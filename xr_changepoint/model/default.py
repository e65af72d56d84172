"""The default model of one panel: pure functions of picklable arguments."""

from dataclasses import replace

import numpy as np

from xr_changepoint.core import Estimate, Event, Evidence, Panel, Settings
from xr_changepoint.core.progress import advance
from xr_changepoint.model.courses import spanning_courses
from xr_changepoint.model.effect import estimate
from xr_changepoint.model.evidence import weigh
from xr_changepoint.model.evidence.weighing import probability_of_change
from xr_changepoint.model.front.draws import Front
from xr_changepoint.model.front.evidence import log_bayes_factor
from xr_changepoint.model.front.sampling import WarmChains, sample, warm_up
from xr_changepoint.model.front.window import Window
from xr_changepoint.model.noise.context import steps_for
from xr_changepoint.model.noise.outliers import without_wild_values
from xr_changepoint.model.noise.smoothing import as_smoothed
from xr_changepoint.model.priors import DECISIVE, FRONT_DRAWS, FRONT_ODDS


def evidence(panel: Panel, events: list[Event], settings: Settings, seed: int) -> list[Evidence]:
    """Whether each event changed the panel. It is the evidence that `fit` gives."""
    panel, events = without_wild_values(panel, events), as_smoothed(events, panel.smoothed)
    weighed = weigh(panel, events, settings, np.random.default_rng([seed, 0]))
    return [
        _seek_front(panel, events, index, found, seed)[0] if _in_doubt(panel, found) else found
        for index, found in enumerate(weighed)
    ]


def fit(
    panel: Panel, events: list[Event], settings: Settings, seed: int
) -> list[tuple[Evidence, Estimate]]:
    """The evidence for each event, and its effect."""
    missing, panel = np.isnan(panel.values).sum(), without_wild_values(panel, events)
    facts = {"wild_values": int(np.isnan(panel.values).sum() - missing), "smoothed": panel.smoothed}
    events = as_smoothed(events, panel.smoothed)
    rng, weighed, fronts = np.random.default_rng([seed, 1]), [], []
    for index, found in enumerate(weigh(panel, events, settings, np.random.default_rng([seed, 0]))):
        advance(0.2 / len(events))
        if len(panel.places) == 1:
            fronts.append(Front.at_one_place(found.start, FRONT_DRAWS))
        else:
            # Quiet places can hold a front back, and what came before it would pass for noise.
            begun = found.likeliest_start if found.found and events[index].step is None else np.inf
            found, window, chains = _seek_front(panel, events, index, found, seed)
            draws = max(FRONT_DRAWS, settings.draws // (4 * len(chains.states)))
            fronts.append(replace(sample(window, chains, draws, found.found, rng), begun=begun))
        weighed.append(found)
        advance(0.1 / len(events))
    estimates = estimate(panel, events, weighed, fronts, settings, rng)
    return [
        (found, replace(one, attrs=one.attrs | facts))
        for found, one in zip(weighed, estimates, strict=True)
    ]


def _in_doubt(panel: Panel, evidence: Evidence) -> bool:
    """Whether a front could show more than the averages over places have."""
    return len(panel.places) > 1 and evidence.log_bayes_factor < DECISIVE


def _seek_front(
    panel: Panel, events: list[Event], index: int, evidence: Evidence, seed: int
) -> tuple[Evidence, Window, WarmChains]:
    """One event's chains, with the earlier events allowed for, and the evidence with theirs."""
    event, rng = events[index], np.random.default_rng([seed, 2, index])
    listed, year = [other.window[0] for other in events], panel.steps_per_year
    seen = steps_for(panel, listed, listed[index])
    before = sorted(start for start in listed if start < listed[index])
    wakes = [spanning_courses(start, panel.n_steps, year) for start in before[-2:]]
    rest = replace(panel.in_input_units(), regressors=np.hstack([panel.regressors, *wakes]))
    window = Window.of(rest, seen, event, evidence)
    chains = warm_up(window, rng, 0.3 / len(events))
    if _in_doubt(panel, evidence):
        of_averages, odds = evidence.log_bayes_factor, np.log(FRONT_ODDS)
        of_front = log_bayes_factor(window, chains, DECISIVE - of_averages - odds, rng)
        log_factor = of_averages + float(np.logaddexp(0, of_front + odds))
        probability = probability_of_change(log_factor, event)
        evidence = replace(evidence, log_bayes_factor=log_factor, probability=probability)
    return evidence, window, chains
