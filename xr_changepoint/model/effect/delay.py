"""A front: one course at every place, delayed in proportion to the distance from the origin.

It becomes the prior mean of the Gaussian process, which then follows whatever it leaves.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logsumexp, softmax

from xr_changepoint._types import Array
from xr_changepoint.core import Event
from xr_changepoint.core.measures import ARRIVED, measure
from xr_changepoint.core.sphere import Places, great_circle
from xr_changepoint.model.effect.beam import Beam
from xr_changepoint.model.effect.learning import Learner
from xr_changepoint.model.effect.variances import NOISE_MARGIN

_MODES, _CROSSINGS = 40, 14
#: The slowest front takes this many times the record after the event, or these years, to cross.
_SLOWEST_SHARE, _SLOWEST_YEARS = 2.0, 4.0


@dataclass(frozen=True, eq=False)
class Front:
    """Draws of a front. Its effect is ``patterns @ weights``, in the learner's basis in time."""

    probability: float
    #: (N,) degrees from the origin, and whether along great circles or else in latitude.
    distance: Array
    radial: bool
    #: (D, N) each place's delay in steps, and (D,) the time at which the front sets out.
    delay: Array
    departure: Array
    patterns: Array
    weights: Array


def _geometries(places: Places, origin: int) -> list[tuple[Array, float, bool]]:
    """Distances and the power of them that a delay follows: a steady spread, or diffusion."""
    north = np.abs(places.lat - places.lat[origin])
    found = [(north, 1.0, False), (north, 2.0, False)] if north.any() else []
    if not places.is_zonal:
        found.append((np.degrees(great_circle(places.points, places.points[origin])), 1.0, True))
    return [one for one in found if len(np.unique(one[0].round(6))) > 2]


def fit_front(
    learner: Learner, event: Event, n_draws: int, rng: np.random.Generator
) -> Front | None:
    """From a learner that has no delay; None without an origin or places enough to show one."""
    panel, modes, lead = learner.noise.panel, learner.modes, slice(_MODES)
    if event.origin_place is None or not (kinds := _geometries(panel.places, event.origin_place)):
        return None
    seen = np.flatnonzero(learner.noise.seen)
    effect = learner.mean @ learner.basis[seen].T
    largest, power = np.abs(effect).max(axis=0), np.sum(effect * np.abs(effect), axis=1)
    # A fit without delay blurs the front, which so sets out no later than that fit does.
    latest, prior = int(seen[np.argmax(largest >= ARRIVED * largest.max())]), event.start_prior
    starts = np.arange(learner.time.basis.knots[0], latest + 1)
    starts = starts[prior[starts] > 0]
    slowest = min(
        _SLOWEST_SHARE * (seen[-1] - latest), _SLOWEST_YEARS * max(panel.steps_per_year, 3)
    )
    if slowest < 1 or not len(starts) or not power.any():
        return None
    # An amplitude that does not depend on when a place is reached.
    size = np.sign(power) * np.sqrt(np.abs(power) / np.abs(power).max()) * largest.max()
    weight = 1 / modes.variance[lead, None] / NOISE_MARGIN
    gram, pull = learner.gram[modes.member[lead]] * weight[..., None], modes.pull[lead] * weight
    first = int(starts[::-1][prior[starts[::-1]].argmax()])
    envelope = np.linalg.norm(
        learner.basis[learner.time.basis.sample] @ learner.time.root(), axis=1
    )
    envelope = np.maximum.accumulate(envelope[::-1])[::-1]
    crossings, tried = np.geomspace(0.5, slowest, _CROSSINGS), []
    for distance, exponent, radial in kinds:
        share = (distance / distance.max()) ** exponent
        beam = Beam(
            modes.filters[lead],
            gram,
            pull,
            learner.time.basis,
            panel.steps_per_year,
            envelope / envelope[0],
            int(seen[-1]),
            share,
            size,
            first,
        )
        top = int(_scores(beam, crossings).argmax())
        beam = beam.resized(crossings[top])
        grid, logs = _closed_in(beam, crossings[max(top - 1, 0) : top + 2], 1)
        tried.append((logs.max(), grid[logs.argmax()], beam, distance, radial))
    _, crossing, beam, distance, radial = max(tried, key=lambda one: one[0])

    # Where one waveform cannot follow the data, they say less of its delay: a quasi-likelihood.
    fitted = np.sum(modes.filters[lead] @ learner.mean * pull)
    dispersion = 1 + max(fitted - beam.waveform(crossing).explained, 0) / _MODES
    beam = replace(beam, gram=gram / dispersion, pull=pull / dispersion)
    beams = [replace(beam, start=int(start)) for start in np.union1d(starts[-12:], first)]
    beam = max(
        beams, key=lambda one: one.waveform(crossing).log_evidence + np.log(prior[one.start])
    )
    grid, logs = _closed_in(beam, crossing * np.geomspace(0.5, 1.5, 5), 1)
    beam = beam.resized(grid[logs.argmax()])
    grid, logs = _closed_in(beam, crossings, 2)
    widths = np.gradient(np.log(grid))
    logs += np.log(widths / widths.sum())
    still = replace(beam, size=size).resized(0.0).waveform(0.0).log_evidence
    probability = float(expit(logsumexp(logs) - still - np.log(len(kinds))))

    picks = np.searchsorted(np.cumsum(softmax(logs)), (np.arange(n_draws) + 0.5) / n_draws)
    picks = rng.permutation(np.minimum(picks, len(logs) - 1))
    weights, departure = _draw(beam, grid, picks, rng)
    drawn = grid[picks] * np.exp(widths[picks] * rng.uniform(-0.5, 0.5, n_draws))
    patterns = beam.between_rings * beam.size[:, None]
    return Front(
        probability, distance, radial, np.outer(drawn, beam.share), departure, patterns, weights
    )


def _scores(beam: Beam, crossings: Array) -> Array:
    return np.array([beam.waveform(crossing).log_evidence for crossing in crossings])


def _closed_in(beam: Beam, crossings: Array, rounds: int) -> tuple[Array, Array]:
    """Crossing times that lie ever closer around the best, and their log evidence."""
    logs = _scores(beam, crossings)
    for _ in range(rounds):
        top = int(logs.argmax())
        added = np.linspace(crossings[max(top - 1, 0)], crossings[min(top + 1, len(logs) - 1)], 8)
        crossings, order = np.unique(np.append(crossings, added[1:-1]), return_index=True)
        logs = np.append(logs, _scores(beam, added[1:-1]))[order]
    return crossings, logs


def _draw(
    beam: Beam, crossings: Array, picks: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """For each of the crossing times picked, a waveform at each ring and the time it sets out."""
    weights = np.empty((len(picks), len(beam.rings), beam.pull.shape[1]), np.float32)
    departure, steps = np.empty(len(picks)), np.arange(beam.start, beam.ages[-1] + 1)
    for pick in np.unique(picks).tolist():
        fit, own = beam.waveform(crossings[pick]), picks == pick
        shocks = rng.standard_normal((len(fit.mean), own.sum()))
        drawn = beam.root @ (fit.mean[:, None] + fit.root @ shocks)
        weights[own] = beam.delayed(crossings[pick], drawn).transpose(2, 0, 1)
        curves = np.array([np.interp(steps, beam.ages, one) for one in drawn.T])
        departure[own] = measure(curves, beam.start, 0.5)["arrival"]
    return weights, departure
