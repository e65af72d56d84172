"""One event's effect: what travels with its front, and a Gaussian process in space and time."""

from dataclasses import replace

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core import Event, Evidence
from xr_changepoint.core.curves import Curves
from xr_changepoint.model.effect.learning import learn_effect
from xr_changepoint.model.effect.time import TimePrior
from xr_changepoint.model.effect.time_basis import TimeBasis
from xr_changepoint.model.evidence.search import thinned
from xr_changepoint.model.front.draws import Front
from xr_changepoint.model.noise.context import NoiseContext
from xr_changepoint.model.priors import START_OFFSETS, TRAVELLING_PATTERNS


def fit_process(
    values: Array,
    shifts: list[Array],
    noise: NoiseContext,
    event: Event,
    evidence: Evidence,
    front: Front,
    n_draws: int,
    rng: np.random.Generator,
) -> Curves:
    """The process in `values` that lack gaps and the travelling part; `shifts` draw their error."""
    panel, horizon = noise.panel, int(np.flatnonzero(noise.seen)[-1]) + 1
    year, starts = panel.steps_per_year, _starts(event, evidence, front)
    # The basis holds every step for a while after its last start, and must for the last arrival.
    last = max(starts[-1], front.latest + START_OFFSETS[1])
    basis = TimeBasis.after(starts[0], last, panel.n_steps, year)
    time = TimePrior(basis, starts, event, max(horizon, starts[-1] + 1), year)
    return learn_effect(values, shifts, noise, time, evidence, event.origin_place, n_draws, rng)


def _starts(event: Event, evidence: Evidence, front: Front) -> Array:
    """Around the front's, and where the averages over places begin to move."""
    prior, span = event.start_prior, front.span
    likely = np.flatnonzero(evidence.start > 0.05 * evidence.start.max())
    near = np.union1d(round(front.start) + np.array(START_OFFSETS), thinned(likely, 6))
    near = np.union1d(near, [span.start + prior[span].argmax()] * (event.step is not None))
    near = near[(near >= span.start) & (near < span.stop)].astype(int)
    return near[prior[near] > 0] if prior[near].any() else np.array([span.start])


def with_travelling(curves: Curves, front: Front, rng: np.random.Generator) -> Curves:
    """Each draw plus one of the front's, in the patterns that hold most of those.

    They are found by the randomised range finder of Halko, Martinsson and Tropp (2011), SIAM
    Review 53, 217-288.
    """
    into_basis = curves.in_time[front.span].astype(np.float32)
    travelling = front.travelling() / front.unit[:, None, None].astype(np.float32) @ into_basis
    picks = np.arange(len(curves.weights)) * len(front.size) // len(curves.weights)
    picks, unit = rng.permutation(picks), front.unit[:, None]
    if curves.patterns is None:
        return replace(curves, weights=curves.weights + (travelling.swapaxes(0, 1) * unit)[picks])
    flat = travelling.reshape(len(travelling), -1)
    sample = rng.standard_normal((flat.shape[1], min(TRAVELLING_PATTERNS, len(flat))), np.float32)
    patterns = np.linalg.qr(flat @ sample)[0]
    weights = np.tensordot(patterns.T, travelling, 1).swapaxes(0, 1)[picks]
    return replace(
        curves,
        patterns=np.hstack([curves.patterns, patterns * unit]),
        weights=np.hstack([curves.weights, weights]),
    )
