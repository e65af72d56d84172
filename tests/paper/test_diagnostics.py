"""The diagnostics do not flatter."""

import numpy as np
import pytest
from scipy.signal import lfilter

from xr_changepoint.paper.chain import Chain, Tally
from xr_changepoint.paper.diagnostics import diagnose, scalar_statistics

SHAPE = (4, 500)


def independent(seed=0):
    return np.random.default_rng(seed).standard_normal(SHAPE)


def diagnosis(size, changed=1.0, onsets=None, **record):
    """Of chains with these draws of a change's size; by default none has visited "no change"."""
    changed = np.broadcast_to(changed, size.shape).astype(float)
    chains = []
    for i, sides in enumerate(changed.astype(int)):
        moves = np.histogram2d(sides[:-1], sides[1:], bins=[[0, 1, 2]] * 2)[0]
        counts = np.eye(5)[[1, 2, 3] if onsets is None else onsets[i]] * len(sides)
        tally = Tally({"size": size[i], "any_change": changed[i]}, sums={"onsets": counts})
        seen = {"transitions": moves, "decisive": True} | record
        chains.append(Chain(None, None, i, tally=tally, **seen))
    return diagnose(chains)


def test_a_constant_has_converged_and_chains_stuck_apart_have_not():
    assert not diagnosis(np.full((4, 50), 18.0)).problems
    assert "disagree" in diagnosis(np.repeat([[18.0], [18], [18], [19]], 50, axis=1)).problems[0]
    assert not diagnosis(independent()[:1]).problems
    assert "effective" in diagnosis(independent()[:, :10]).problems[-1]


def test_chains_that_agree_on_scalars_but_not_on_the_map_are_reported():
    assert not diagnosis(independent()[:2], onsets=[[1, 2, 3], [1, 2, 3]]).problems
    (problem,) = diagnosis(independent()[:2], onsets=[[1, 2, 3], [1, 2, 4]]).problems
    assert "33% of places" in problem


@pytest.mark.parametrize("chance", [0.035, 0.3, 0.7])
def test_draws_without_a_change_say_nothing_about_one(chance):
    changed = np.random.default_rng(1).random(SHAPE) < chance
    slow = lfilter([0.04], [1, -0.999], independent(2))
    found = diagnosis(np.where(changed, slow, independent()), changed)
    r_hat, bulk, _ = found.statistics["size"]
    assert bulk < 30
    assert r_hat > 1.1
    assert bool(found.problems) == (chance > 0.05)


def test_a_change_that_was_never_drawn_has_no_diagnostics_and_needs_none():
    found = diagnosis(independent(), 0, transitions=np.array([[640, 0], [1, 9]]))
    assert np.isnan(found.statistics["size"]).all()
    assert not found.problems


def test_a_tail_that_is_visited_once_is_not_enough():
    draws = independent()
    draws[:, 100:120] -= 5
    draws[:, 350:380] += 5
    found = diagnosis(draws)
    r_hat, bulk, tail = found.statistics["size"]
    assert tail < 100 < bulk and r_hat < 1.05
    assert "effective draws of size" in found.problems[0]


@pytest.mark.parametrize(
    ("record", "error"),
    [
        ({"decisive": False}, 0.5),
        ({"decisive": False, "transitions": np.array([[9, 1], [0, 640]])}, 10 / 2000),
        ({"decisive": False, "transitions": np.array([[139, 1], [0, 510]])}, 140 / 2000),
        ({"decisive": True}, 1 / 2000),
    ],
    ids=["never without", "left quickly", "left slowly", "ruled out"],
)
def test_chains_that_never_cross_have_an_error_all_the_same(record, error):
    found = diagnosis(independent(), **record)
    assert found.change_error == pytest.approx(error)
    assert ["p_any_change" in problem for problem in found.problems] == [True] * (error > 0.05)


def test_a_chain_that_stays_on_the_side_it_began_is_reported():
    found = diagnosis(independent(), np.array([[1], [1], [1], [0]]))
    assert found.change_error == 0.5
    assert "any_change" in found.problems[0]


def test_the_error_of_p_any_change_is_that_of_a_two_state_chain():
    leaves = 0.1
    changed = np.cumsum(np.random.default_rng(0).random((4, 5000)) < leaves, axis=1) % 2
    exact = np.sqrt(0.25 * (1 - leaves) / leaves / changed.size)
    # An effective sample size near 2,000 is itself known to about 8%, and its root to 4%.
    assert diagnosis(np.zeros(changed.shape), changed).change_error == pytest.approx(
        exact, rel=0.16
    )


def test_the_effective_draws_give_the_error_of_an_autocorrelated_mean():
    memory, shape = 0.8, (4, 5000)
    draws = lfilter([1], [1, -memory], np.random.default_rng(0).standard_normal(shape))
    exact = 1 / (1 - memory) / np.sqrt(draws.size)
    assert draws.std() / np.sqrt(scalar_statistics(draws)[1]) == pytest.approx(exact, rel=0.16)
