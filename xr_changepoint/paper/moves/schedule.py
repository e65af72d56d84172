"""Every move, in the order of an iteration, and how often each is tried."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from xr_changepoint.paper.held_noise import HeldNoise
from xr_changepoint.paper.model import Model
from xr_changepoint.paper.moves.billiards import reflect_lags
from xr_changepoint.paper.moves.extra_variance import draw_variance, scale_variance
from xr_changepoint.paper.moves.fixed_bases import update_noise
from xr_changepoint.paper.moves.ghk import move_front
from xr_changepoint.paper.moves.hamiltonian import move_fields
from xr_changepoint.paper.moves.jump import draw_effects, flip, fresh, redraw_unused
from xr_changepoint.paper.moves.lag_prior import update_lag_prior
from xr_changepoint.paper.moves.move import Aids, Findings, Move
from xr_changepoint.paper.moves.noise_walk import walk_noise
from xr_changepoint.paper.moves.onsets import sweep_onsets
from xr_changepoint.paper.moves.redraw import redraw_sizes
from xr_changepoint.paper.moves.size_priors import MANY_PLACES, carry_field, update_size_priors
from xr_changepoint.paper.moves.sweep import sweep
from xr_changepoint.paper.moves.taper import taper_free, taper_held
from xr_changepoint.paper.state import SHIFT, SLOPE
from xr_changepoint.paper.walker import Walker


def _front_is_free(model: Model) -> bool:
    """False if the caller has fixed every parameter of a front with a pinned origin."""
    names = {"tau0", "lag_variance", "lag_decay", *model.front.beta_names}
    return model.front.pinned < 0 or bool(names - set(model.priors.fixed))


def _jumps(found: Findings) -> float:
    return (1.0 if found.small else 0.5) * (1.0 if found.weak else 0.04)


def _fields(found: Findings) -> float:
    if found.white:
        return 0.0 if found.sizes_suffice or found.early else 0.1
    return 0.05 if found.sizes_suffice else 0.6


def _by_sizes(works: float, fails: float, move: str = "shift_sizes") -> Callable[[Findings], float]:
    """An effort that depends on whether `redraw_sizes` works, or may yet be found to."""
    return lambda f: works if f.rate[move] > 0.25 or (f.early and f.white) else fails


def _sizes(effort: float) -> Callable[[Findings], float]:
    # An early tuning cannot repay many bases.
    return lambda f: effort / 4 if f.early else effort


def _can_redraw(field: int) -> Callable[[Model], bool]:
    # With more rings, or places of a dense operator, the bases cost more than they gain.
    return lambda m: m.geometry.n_ring <= 200 and field in m.sizes.fields


def _if_it_works(move: str, found: Findings) -> float:
    return 1.0 if found.early or found.rate[move] else 0.2


def _billiards(found: Findings) -> float:
    # On few places the other moves suffice.
    if found.model.n_places < MANY_PLACES or found.weak:
        return 0.0
    return 1.5 if found.rate["billiards"] > 0.3 else 0.2


def _has_billiards(model: Model) -> bool:
    # With more rings `Basis.rows` is costly.
    return model.geometry.n_ring <= 100 and _front_is_free(model)


def _noise(found: Findings) -> float:
    # Extra noise and imputed gaps hold the noise's parameters back.
    ample = found.white and not found.model.has_extra
    return min(found.model.noise.effort, 0.4 if ample else math.inf)


# Kinds of move, by the models and the states that they apply to.
_always = partial(Move, needs_change=False)
_variance = partial(Move, applies=lambda m: m.variance_sign, needs_change=False)
_of_front = partial(Move, applies=_front_is_free, holds_noise=True)
_sloped = partial(Move, applies=lambda m: SLOPE in m.sizes.fields)

#: The efforts affect only how quickly the chains mix, which `benchmarks.moves` measures.
MOVES = (
    _always("sweep", sweep, lambda f: 0.04 if f.white else 1),
    _variance("extra_variance", draw_variance, lambda f: 1, holds_noise=True),
    Move("onsets", sweep_onsets, lambda f: 1, holds_noise=True),
    _of_front("front", move_front, lambda f: 0.5 if f.white else 1),
    _of_front("taper", taper_held, lambda f: 0.7 if f.white else _if_it_works("taper", f)),
    _variance("held_flip", flip, _jumps, holds_noise=True),
    _variance("held_fresh", fresh, lambda f: _jumps(f) / 2, needs_change=True, holds_noise=True),
    _variance("scale_extra", scale_variance, lambda f: 0.03 if f.white else 1),
    Move("free_taper", taper_free, partial(_if_it_works, "free_taper"), _front_is_free),
    Move("fields", move_fields, _fields),
    Move("shift_sizes", partial(redraw_sizes, field=SHIFT), _sizes(0.5), _can_redraw(SHIFT)),
    Move("slope_sizes", partial(redraw_sizes, field=SLOPE), _sizes(0.25), _can_redraw(SLOPE)),
    Move("size_priors", update_size_priors, _by_sizes(0.5, 1)),
    Move("carry_shift", partial(carry_field, field=SHIFT), _by_sizes(0.1, 1)),
    _sloped("carry_slope", partial(carry_field, field=SLOPE), _by_sizes(0.1, 1, "slope_sizes")),
    Move("lag_prior", update_lag_prior, lambda f: 0.35 if f.white else 1, _front_is_free),
    Move("billiards", reflect_lags, _billiards, _has_billiards),
    _always("flip", flip, lambda f: 2 * _jumps(f)),
    Move("fresh", fresh, _jumps),
    _always("effects", draw_effects, lambda f: 0.2 if f.weak else 0.35 if f.white else 0.5),
    _always("unused_change", redraw_unused, lambda f: 1),
    _always("noise", update_noise, _noise),
    _always("noise_walk", walk_noise, lambda f: _noise(f) * (0.5 if f.small else 0.01)),
)


def iterate(
    walker: Walker, aids: Aids, turn: int, moves: Sequence[Move] = MOVES
) -> list[tuple[str, float]]:
    """Iteration number `turn`. Returns the name and the acceptance of each try."""
    outcomes, held = [], None
    for move in moves:
        # Tries are spread evenly over the iterations, which mixes a costly move best.
        effort = aids.tuning.effort.get(move.name, 0.0)
        for _ in range(math.ceil(effort * (turn + 1)) - math.ceil(effort * turn)):
            if move.needs_change and not (held or walker).state.changed:
                break
            if move.holds_noise:
                held = held or HeldNoise(walker)
            elif held:
                held.release()
                held = None
            outcomes.append((move.name, float(move.step(held or walker, aids))))
    if held:
        held.release()
    return outcomes
