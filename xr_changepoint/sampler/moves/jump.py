"""Large changes to the front, with the level and the mean sizes integrated out.

These reach "no change anywhere" and come back from it, and cross between distant dates and
between the signs of the shift.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.model.state import LAG, State, with_entry
from xr_changepoint.sampler.regression import HeldRegression, Regression
from xr_changepoint.sampler.walker import Walker
from xr_changepoint.sampler.white import HeldNoise

#: A state, and every term of its log acceptance ratio but the likelihood's.
Proposal = tuple[State, float]
#: On more places than this a draw from the prior never fits, and its bases cost much memory.
_FRESH_UP_TO = 1000
#: Held extra noise pins the effects, which then creep unless each draw overshoots.
_REFLECTION = 0.8


def _favour(walker: Walker, state: State, hint: Array) -> float:
    """Log of the prior of a state's start over its chance of being proposed."""
    return walker.model.start_log_prior(state.start) - math.log(hint[int(state.start)])


def flip(walker: Walker, state: State, hint: Array) -> Proposal | None:
    """To no change, or from there to a change from the prior that starts as `hint` suggests."""
    model = walker.model
    if not state.changed:
        proposal = model.draw_change(state, walker.rng, hint)
        return proposal, model.log_odds + _favour(walker, proposal, hint)
    return state.replace(changed=False), -model.log_odds - _favour(walker, state, hint)


def _may_leave(walker: Walker) -> bool:
    """True with the chance that the window admits a draw of the prior.

    That chance normalises the prior of a change. Leaving for no change only that often cancels
    it from the acceptance ratio, so it need not be known.
    """
    model = walker.model
    return model.pinned >= 0 or model.admits(model.draw_change(walker.state, walker.rng))


def fresh(walker: Walker, state: State, hint: Array) -> Proposal | None:
    """Another change altogether."""
    if walker.model.n_places > _FRESH_UP_TO:
        return None
    proposal = walker.model.draw_change(state, walker.rng, hint)
    return proposal, _favour(walker, proposal, hint) - _favour(walker, state, hint)


def slide(walker: Walker, state: State, hint: Array) -> Proposal | None:
    """The whole front earlier or later."""
    start = state.start + walker.time_step(6.0)
    prior = walker.model.start_log_prior
    return state.replace(start=start), prior(start) - prior(state.start)


def bend(walker: Walker, state: State, hint: Array) -> Proposal | None:
    """A Crank-Nicolson step of beta and the lag field, which keeps their prior."""
    model, rng = walker.model, walker.rng
    angle = 0.03 * (math.pi / 2 / 0.03) ** rng.random()
    kept, new = math.cos(angle), math.sin(angle)
    anomaly = kept * (state.fields[LAG] - model.lags @ state.beta)
    anomaly += new * math.sqrt(state.lag_variance) * model.basis(state, LAG).draw(rng)
    beta = state.beta
    if rng.random() < 0.5:
        noise = model.beta_sd * rng.standard_normal(len(beta))
        beta = model.beta_mean + kept * (beta - model.beta_mean) + new * noise
    fields = with_entry(state.fields, LAG, model.lags @ beta + anomaly)
    return state.replace(beta=beta, fields=fields), 0.0


def patch(walker: Walker, state: State, hint: Array) -> Proposal | None:
    """A ring, a band of rings or a cap earlier or later together."""
    model, rng, geometry = walker.model, walker.rng, walker.model.geometry
    a, b = rng.integers(model.n_places, size=2)
    lat = geometry.lat
    kind = rng.integers(4)
    if kind == 3:
        closeness = geometry.points @ geometry.points[a]
        members = closeness >= closeness[b]
    else:
        members = (lat == lat[a], lat >= lat[a], lat <= lat[a])[kind]
    log_lag = state.fields[LAG][members]
    ratio = 1 + walker.time_step(2.0) * np.exp(-np.maximum(log_lag, -300))
    if ratio.min() <= 0:
        return None
    stretch = np.log(ratio)
    proposal = state.replace(fields=with_entry(state.fields, (LAG, members), log_lag + stretch))
    return proposal, model.lag_log_prior(proposal) - model.lag_log_prior(state) - stretch.sum()


JUMPS: dict[str, Callable[[Walker, State, Array], Proposal | None]] = {
    "flip": flip,
    "fresh": fresh,
    "slide": slide,
    "bend": bend,
    "patch": patch,
}


def jump(walker: Walker, effort: dict[str, float], hint: Array) -> list[tuple[str, float]]:
    """Try each of `JUMPS` about `effort` times, then draw the effects.

    All this happens with the chance ``effort["effects"]``.

    Returns each try's name and whether it was accepted. Without a change, the unknowns of the
    change are integrated out of the tries and drawn from their prior afterwards.
    """
    model, rng = walker.model, walker.rng
    outcomes: list[tuple[str, float]] = []
    if not walker.tries(effort["effects"]):
        return outcomes
    regress: Callable[[State], Regression | HeldRegression] = partial(Regression, walker)
    if model.variance_sign and rng.random() < effort["held_jumps"]:
        regress = partial(HeldRegression, HeldNoise(walker))
    current = regress(walker.state)
    for name, propose in JUMPS.items():
        for _ in walker.tries(effort[name] if name == "flip" or current.state.changed else 0):
            proposal = propose(walker, current.state, hint)
            if proposal is None or not (proposal[1] > -math.inf and model.admits(proposal[0])):
                continue
            moved = regress(proposal[0])
            accepted = walker.accepts(proposal[1] + moved.log_evidence - current.log_evidence)
            if accepted and (moved.state.changed or _may_leave(walker)):
                current = moved
            outcomes.append((name, current is moved))
    if model.variance_sign and isinstance(current, Regression) and current.state is walker.state:
        current.settle(_REFLECTION)
    else:
        current.settle()
    if not walker.state.changed:
        walker.state = model.draw_admitted_change(walker.state, rng).replace(changed=False)
    return outcomes
