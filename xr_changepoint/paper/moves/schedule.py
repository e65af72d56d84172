"""Every move, in the order of an iteration, and how often each is tried."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

from xr_changepoint.paper import noise
from xr_changepoint.paper.model import Model
from xr_changepoint.paper.moves import (
    edges,
    effects,
    lag_field,
    noise_parameters,
    onsets,
    size_fields,
)
from xr_changepoint.paper.moves.metropolis import Tuning
from xr_changepoint.paper.walker import HeldNoise, Walker

#: With fewer values than this, every move is cheap.
_SMALL = 5000
#: From this many places on, the data pin each field down and its prior moves slowly.
MANY_PLACES = 300
#: On more places than this a draw from the prior never fits, and its bases cost much memory.
_FRESH_UP_TO = 1000


class Move(NamedTuple):
    """One update that leaves the posterior invariant."""

    #: One try, on a `Walker` or, if it `holds_noise`, a `HeldNoise`.
    step: Callable[[Any, Tuning], None]
    #: Mean tries in an iteration. They affect only the mixing, which `benchmarks.moves` measures.
    effort: float
    #: Whether it is skipped in a state without a change. It must then never remove the change.
    needs_change: bool = True
    holds_noise: bool = False


def schedule(model: Model, weak: bool) -> dict[str, Move]:
    """The moves by name. Evidence is `weak` if no change is in the running."""
    geometry, size, n_steps = model.geometry, model.n_places, model.n_steps
    small, many, noisier = model.data.size < _SMALL, size >= MANY_PLACES, abs(model.variance_sign)
    costly, flips = 0.3 if many else 1.0, (2 if small else 1) * (1 if weak else 0.04)
    fresh, renewals = partial(effects.jump, flips=False), flips / 2 * (size <= _FRESH_UP_TO)
    # Each step in the noise decomposes it again, which can cost far more than all else.
    transform = model.data.size * (geometry.n_ring + geometry.n_lon + n_steps)
    refits = min(1.0, (0.2 * transform + 4e5) / (geometry.n_wave * geometry.n_ring**3 + n_steps**3))
    refits *= 0 if set(noise.NAMES) <= set(model.priors.fixed) else 0.4 if many else 1
    paths = min(5, 5000 / size) if many else 1 if small else 3  # Each costs the square of `size`.
    held, always = partial(Move, holds_noise=True), {"needs_change": False}
    return {
        "extra_variance": held(noise_parameters.update_extra_variance, noisier, **always),
        "held_effects": held(effects.draw_effects, noisier / 2, **always),
        "held_onsets": held(onsets.sweep_held, 1.0 if model.has_extra else costly),
        "billiards": held(lag_field.reflect_lags, paths),
        "taper": held(lag_field.taper, 1 if small else 0.3 if many else 3),
        "stretch": held(lag_field.stretch, 3 if many else 1),
        "held_flip": held(effects.jump, noisier * flips / 2, **always),
        "held_fresh": held(fresh, noisier * renewals / 2),
        "scale_extra": Move(noise_parameters.scale_extra_noise, noisier * small, **always),
        "onsets": Move(onsets.sweep_marginal, (1 - noisier) * (3 if small else 0.2)),
        "edges": Move(edges.move_edge, (1 - noisier) * (3 if many else size / MANY_PLACES)),
        "slide": Move(effects.slide, 3.0 if small else 0.5 if weak else 0.05),
        "fields": Move(size_fields.move_fields, 0.7 if many else 0.5),
        "size_priors": Move(size_fields.update_size_priors, size > 1),
        "carry": Move(size_fields.carry_fields, costly),
        "flip": Move(effects.jump, flips, **always),
        "fresh": Move(fresh, renewals),
        "effects": Move(effects.draw_effects, costly, **always),
        "unused_change": Move(effects.redraw_unused, 1.0, **always),
        "noise": Move(noise_parameters.update_noise, refits, **always),
        "noise_ridge": Move(noise_parameters.walk_ridge, refits * (1 if small else 0.01), **always),
    }


def iterate(walker: Walker, tuning: Tuning, turn: int, moves: Iterable[Move]) -> None:
    """Iteration number `turn`. Releasing the held noise also draws the gaps afresh."""
    # Tries are spread evenly, over the iterations and within each, which mixes best.
    counts = [(m, math.ceil(m.effort * (turn + 1)) - math.ceil(m.effort * turn)) for m in moves]
    tries = [((i + 1) / count, move) for move, count in counts for i in range(count)]

    def run(point: Walker | HeldNoise) -> None:
        for _, move in sorted(tries, key=lambda pair: pair[0]):
            suits = move.holds_noise == isinstance(point, HeldNoise)
            if suits and (point.state.changed or not move.needs_change):
                move.step(point, tuning)

    if walker.state.changed or walker.model.has_extra:
        run(held := HeldNoise(walker))
        held.release()
    run(walker)
