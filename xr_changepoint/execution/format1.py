"""Reading the chains of a checkpoint of format 1."""

from typing import Any

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.paper.sampler.chain import Body, Chain
from xr_changepoint.paper.sampler.tally import Tally

_FIRST_REVIEW = 40


def upgrade_chain(saved: dict[str, Any]) -> Chain:
    """A chain from its saved fields, among which the tally is its own fields or None."""
    state, tuning, kept = (saved.pop(name) for name in ("state", "tuning", "tally"))
    tuning.effort = {}
    for name in ("shift_sizes", "slope_sizes"):
        tuning.outcomes[name] = tuning.outcomes.get("sizes", [0, 1])
    # Copies were not recorded, so after the first review no two starts are known to differ.
    start = saved["generator"]["state"]["inc"] if saved["done"] <= _FIRST_REVIEW and not kept else 0
    chain = Chain(body=Body(state, tuning), start=start, changed=state.changed, **saved)
    if kept:
        chain.scalars = {name: np.array(draws) for name, draws in kept["scalars"].items()}
        chain.log_likelihoods = np.array(kept["log_likelihoods"])
        names, sides = list(chain.scalars), chain.scalars["any_change"].astype(int)
        chain.of_change = names[: names.index("any_change")]
        chain.stays = np.bincount(sides, minlength=2).tolist()
        chain.departures = np.bincount(sides[:-1][np.diff(sides) != 0], minlength=2).tolist()
        same = {name: kept[name] for name in ("onsets", "signal", "noise", "stride", "capacity")}
        chain.body.tally = Tally(**same, **stored_draws(kept))
        chain.onset_moments = chain.body.tally.onset_moments()
    return chain


def stored_draws(saved: dict[str, Any]) -> dict[str, Any]:
    """A `Tally`'s thinned draws. Format 1 kept summaries of each, not what they came from."""
    summaries, scalars = saved["fields"], saved["scalars"]
    changes, shapes, n_steps = [], [], saved["onsets"].shape[1] - 1
    ranks = np.random.default_rng(0).permutation(len(summaries))
    for i, rows in enumerate(summaries):
        index = i * saved["stride"]
        shape = [scalars[name][index] for name in ("rise", "decay") if name in scalars]
        if shape:
            change = _pulse(rows, *shape)
        else:
            change = [_onsets(saved["onsets"], (ranks[i] + 0.5) / len(ranks)), *rows[:2]]
        unchanged = np.array([[n_steps], [0.0], [0.0]])
        changes.append(np.where(np.isnan(rows[0]), unchanged, change).astype(np.float32))
        shapes.append(np.log(shape))
    covariates = [rows[5 if "rise" in scalars else 2 :] for rows in summaries]
    return {"changes": changes, "shapes": shapes, "covariate_effects": covariates}


def _onsets(counts: Array, share: float) -> Array:
    """One quantile of each place's onset, given a change there.

    A step's onsets were counted but not stored. The same quantile everywhere keeps each place's
    own distribution, and errs towards wide intervals for a mean over places.
    """
    cumulative = counts[:, :-1].cumsum(axis=1)
    return (cumulative < share * cumulative[:, -1:]).sum(axis=1)


def _pulse(rows: Array, rise: float, decay: float) -> list[Array]:
    """A pulse's arrival and coefficients, from the time and height of its peak."""
    height, _, arrival, peak_time = rows[:4].astype(float)
    age, usual = peak_time - arrival, rise * np.log1p(decay / rise)
    # The slope is zero at the peak, which gives the ratio of the coefficients.
    fall = 1 - decay / rise / np.expm1(np.maximum(age, 1e-6) / rise)
    tilt = fall / (1 - fall * (age - usual) / decay)
    bump = np.expm1(-age / rise) / np.expm1(-usual / rise) * np.exp((usual - age) / decay)
    size = height / (bump * (1 + tilt * (age - usual) / decay))
    return [arrival, size, size * tilt]
