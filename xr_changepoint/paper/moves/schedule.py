"""Every move, in the order of an iteration, and how often each is tried."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from xr_changepoint.paper.held_noise import HeldNoise
from xr_changepoint.paper.model import Model
from xr_changepoint.paper.moves import extra_variance, jump, noise_parameters, size_priors
from xr_changepoint.paper.moves.billiards import reflect_lags
from xr_changepoint.paper.moves.ghk import move_front
from xr_changepoint.paper.moves.hamiltonian import move_fields
from xr_changepoint.paper.moves.lag_prior import taper, update_lag_prior
from xr_changepoint.paper.moves.onsets import MOST_PLACES, sweep_held, sweep_marginal
from xr_changepoint.paper.moves.tuning import Tuning
from xr_changepoint.paper.walker import Walker

#: With fewer values than this, every move is cheap.
_SMALL = 5000
#: A path of the billiards costs the square of the number of places.
_MOST_BILLIARDS = 20_000
#: From this many places on, the data pin each field down and its prior moves slowly.
MANY_PLACES = 300


class Move(NamedTuple):
    """One update that leaves the posterior invariant."""

    #: One try, on a `Walker` or, if `holds_noise`, a `HeldNoise`. It returns its acceptance.
    step: Callable[[Any, Tuning], float]
    #: Whether it is skipped in a state without a change. It must then never remove the change.
    needs_change: bool = True
    holds_noise: bool = False


MOVES = {
    # Releasing held noise draws the gaps afresh.
    "gaps": Move(lambda held, tuning: 1, needs_change=False, holds_noise=True),
    "extra_variance": Move(extra_variance.draw_variance, needs_change=False, holds_noise=True),
    "held_onsets": Move(sweep_held, holds_noise=True),
    "front": Move(move_front, holds_noise=True),
    "taper": Move(taper, holds_noise=True),
    "held_flip": Move(jump.flip, needs_change=False, holds_noise=True),
    "held_fresh": Move(jump.fresh, holds_noise=True),
    "scale_extra": Move(extra_variance.scale_variance, needs_change=False),
    "onsets": Move(sweep_marginal),
    "slide": Move(jump.slide),
    "fields": Move(move_fields),
    "size_priors": Move(size_priors.update_size_priors),
    "carry": Move(size_priors.carry_fields),
    "billiards": Move(reflect_lags),
    "lag_prior": Move(update_lag_prior),
    "flip": Move(jump.flip, needs_change=False),
    "fresh": Move(jump.fresh),
    "effects": Move(jump.draw_effects, needs_change=False),
    "unused_change": Move(jump.redraw_unused, needs_change=False),
    "noise": Move(noise_parameters.update_noise, needs_change=False),
    "noise_ridge": Move(noise_parameters.walk_ridge, needs_change=False),
}


def efforts(model: Model, weak: bool) -> dict[str, float]:
    """Mean tries of each move in an iteration. Evidence is `weak` if no change is in the running.

    They affect only how quickly the chains mix, which `benchmarks.moves` measures.
    """
    small, noisier = model.record.data.size < _SMALL, float(model.variance_sign != 0)
    size, many = model.n_places, model.n_places >= MANY_PLACES
    jumps = (1.0 if small else 0.5) * (1.0 if weak else 0.04)
    return {
        "gaps": float(model.record.has_gaps),
        "extra_variance": noisier,
        "held_onsets": 0.3 if many and size <= MOST_PLACES and not model.has_extra else 1.0,
        "front": 0.3 if many else 1.0,
        "taper": 0.3 if many else 1.0,
        "held_flip": noisier * jumps,
        "held_fresh": noisier * jumps / 2,
        "scale_extra": noisier * (1.0 if small else 0.1),
        "onsets": (1 - noisier) * (3.0 if small else 1.0 if many else 0.2),
        "slide": 3.0 if small else 0.5 if weak else 0.05,
        "fields": 0.3 if many else 0.5,
        "size_priors": 1.0,
        "carry": 0.3 if many else 1.0,
        "billiards": 2.0 * (many and size <= _MOST_BILLIARDS and not weak),
        "lag_prior": 1.0,
        "flip": 2 * jumps,
        "fresh": jumps,
        "effects": 0.3 if many else 0.5,
        "unused_change": 1.0,
        "noise": model.noise.effort,
        "noise_ridge": model.noise.effort * (1.0 if small else 0.01),
    }


def iterate(
    walker: Walker, tuning: Tuning, turn: int, names: Iterable[str] = MOVES
) -> dict[str, float]:
    """Iteration number `turn`. Returns the acceptance of each move's last try."""
    outcomes, held = {}, None
    for name in names:
        move, effort = MOVES[name], tuning.effort[name]
        # Tries are spread evenly over the iterations, which mixes a costly move best.
        for _ in range(math.ceil(effort * (turn + 1)) - math.ceil(effort * turn)):
            if move.needs_change and not (held or walker).state.changed:
                break
            if move.holds_noise:
                held = held or HeldNoise(walker)
            elif held:
                held.release()
                held = None
            outcomes[name] = float(move.step(held or walker, tuning))
    if held:
        held.release()
    return outcomes
