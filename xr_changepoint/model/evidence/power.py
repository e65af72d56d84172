"""The least effect that the evidence would find in a record's own noise."""

from dataclasses import replace

import numpy as np
from scipy.special import logit, logsumexp, ndtri, softmax

from xr_changepoint._levels import FOUND
from xr_changepoint._types import Array
from xr_changepoint.core import Event, Panel
from xr_changepoint.core.event import Response
from xr_changepoint.model.courses import ABRUPT, Course
from xr_changepoint.model.evidence.search import Search, prepared
from xr_changepoint.model.noise.context import NoiseContext
from xr_changepoint.model.noise.outliers import with_light_tails
from xr_changepoint.model.noise.season import seasonal_scale

#: The sizes that are tried, in standard errors, and about the size at which an effect is found.
_RUNGS, _USUAL = np.array([0, 2, 3, 4, 5.5, 8, 13, 25, 60]), 4.0
#: The share of records in which the smallest size is found.
MOSTLY = 0.8


def planted(panel: Panel, start: int, pattern: Array, response: Response = None) -> Array:
    """(N, M) an effect with a peak of 1 times `pattern`; after a log, as shares of the level."""
    year, ages = panel.steps_per_year, np.arange(panel.n_steps - start)
    course = Course(ABRUPT) if response == "step" else Course(year / 6, year)
    curve = course.at(np.arange(len(ages) + round(year)), np.zeros(1, int), year)[:, 0]
    curve = response(ages) if callable(response) else curve
    curve = np.pad(curve / (np.abs(curve).max() or 1), (start, 0))[: panel.n_steps]
    level = 1 if panel.normal is None else panel.normal * np.exp(panel.trend)
    return np.nan_to_num(np.outer(pattern, curve) / level)


def clearest(search: Search, effect: Array, count: int) -> Search:
    """On the averages that show `effect` best, which get the odds of the others too."""
    ratios = _signal_to_noise(search, effect)
    shares = search.log_odds + (_USUAL * ratios / ratios.max()) ** 2 / 2
    rows = np.argsort(-shares)[:count]
    odds = search.log_odds[rows] + logsumexp(shares) - logsumexp(shares[rows])
    return replace(search.among(rows), log_odds=odds)


def _signal_to_noise(search: Search, effect: Array) -> Array:
    """(K,) the size of the (N, M) `effect` in each average, over its standard error."""
    family, known = search.noise.family, search.known
    squares, signals = (family.squares(x.T) for x in (search.series, search.weights @ effect))
    chance = softmax(family.log_evidence(squares, known), axis=0)
    inverse = np.sum(chance * signals / (squares + known.squares), axis=0)
    return np.sqrt(max(family.dof + known.dof, 0) * inverse) + 1e-150


def least_found(
    search: Search, event: Event, unit: float, copies: Array, effect: Array, start: int
) -> Array:
    """The least multiple of `effect` found in each of the (copy, K, M) averages."""
    noise, end = search.noise, copies.shape[-1]
    if not effect[:, noise.seen].any():
        return np.full(len(copies), np.inf)
    sizes, prior = _RUNGS / _signal_to_noise(search, effect).max(), event.start_prior[:end]
    logged = np.asarray if noise.panel.normal is None else lambda x: np.log1p(np.fmax(x, -0.99))
    added = np.array([search.weights @ logged(size * effect) for size in sizes])
    # The date, and the effect's own start if that is later, each stand for two months of starts.
    reach, first = max(round(noise.panel.steps_per_year / 6), 1), effect.any(axis=0).argmax()
    starts = np.array([start, first] if first >= start + reach else [start])
    odds = np.log([[prior[at : at + reach].sum() / prior.sum() + 1e-300] for at in starts])
    needed = unit * (logit(FOUND) + logit(event.no_change))
    logs = []
    for some in np.array_split(copies, -(-len(copies) // 32)):
        series = prepared((some[:, None] + added).reshape(-1, end), noise.seen, noise)
        every = search.among(np.arange(len(series)) % len(search.weights))
        scores = replace(every, series=series).scores(starts) + odds
        logs += list(logsumexp(scores.T.reshape(len(some), len(sizes), -1), axis=2))
    return np.array([np.interp(needed, np.maximum.accumulate(x), sizes, 0, np.inf) for x in logs])


def surrogates(series: Array, errors: Array, noise: NoiseContext, phases: Array) -> Array:
    """(copy, K, M) the background of (K, M) `series`, with noise of their spectra and season.

    The noise, less each of the (draw, K, M) `errors` in turn, is mirrored so that its ends meet.
    Its Fourier `phases` (copy, 1, frequency) are then turned, alike in every series.
    """
    seen, background = noise.seen, noise.family.background(series)
    scale = seasonal_scale((series - background) * seen, seen, noise.panel.steps_per_year)[:, seen]
    # Residuals are smaller than the noise, by what the regressors took.
    left = (series - background)[:, seen] * np.sqrt(seen.sum() / max(noise.family.dof, 1))
    left = with_light_tails(left / scale, seen[seen])
    left = left - errors[np.arange(len(phases)) % len(errors)][..., seen] / scale
    turned = np.fft.irfft(np.fft.rfft(np.concatenate([left, left[..., ::-1]], -1)) * phases)
    copies = np.tile(background, (2 * len(phases), 1, 1))
    copies[..., seen] += np.concatenate([turned, -turned])[..., : seen.sum()] * scale
    return copies


def smallest_size(search: Search, event: Event, unit: float) -> float:
    """Quickly, the peak of a uniform pulse that is mostly found in a record that shows nothing.

    What the record's noise adds to a pulse, its mirror image takes away. So the mean of the least
    sizes in the two is found half the time.
    """
    panel, (first, last) = search.noise.panel, event.window
    start = (first + last) // 2 if event.step is None else int(np.clip(event.step, first, last))
    search = clearest(search, effect := planted(panel, start, np.ones(len(panel.values))), 3)
    both = np.array([search.series, -search.series])
    size = least_found(search, event, unit, both, effect, start).mean()
    size += ndtri(MOSTLY) / _signal_to_noise(search, effect).max()
    return float(f"{size:.2g}") if np.isfinite(size) else np.nan
