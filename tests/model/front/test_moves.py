"""A state drawn with its data is a draw of the posterior, and must still be one after a move."""

import pickle

import numpy as np
import pytest

from tests.model.front import small
from tests.model.front.small import LAGS, NEIGHBOURS, SIZES, N, T
from xr_changepoint.model.front import moves
from xr_changepoint.model.front.chain import Sweeper, move_curve
from xr_changepoint.model.front.likelihood import curve_products
from xr_changepoint.model.priors import FIELD_NUGGET, FIELD_RANGE


def of_front(name, repeats=6):
    kinds = np.full(repeats, getattr(moves, name.upper()))
    return lambda sweeper: sweeper.move_front(kinds)


#: Each with the times that it is made.
MOVES = {
    "places": (Sweeper.move_places, 6),
    "lags' prior": (lambda sweeper: sweeper.move_prior(LAGS, sweeper.state.lags), 6),
    "sizes' prior": (lambda sweeper: sweeper.move_prior(SIZES, sweeper.state.sizes), 6),
    "sizes": (Sweeper.move_sizes, 6),
    "stall": (Sweeper.move_stall, 6),
    "curve": (lambda sweeper: move_curve(sweeper.state, sweeper.target, sweeper.rng), 1),
    "redraw": (of_front("redraw", 1), 6),
} | {
    name: (of_front(name), 1) for name in ("stretch", "roughen", "shift", "restart", "warp", "tilt")
}


def statistics(states, targets):
    """Bounded functions of every part of each state, and of its fit to the data."""
    lags, sizes, dates, curves = zip(*(vars(state).values() for state in states), strict=True)
    stalled, arrival, start, stall = map(np.array, zip(*dates, strict=True))
    parts = [arrival / T, stalled, start / T, stall / 10, np.array(curves)[:, ::3]]
    for fields, prior in ((lags, LAGS), (sizes, SIZES)):
        value, coefficients, logs = map(np.array, zip(*fields, strict=True))
        process = (value - coefficients @ prior.trend) @ small.ROOT.T
        parts += [value, logs / 2, coefficients / np.exp(logs[:, :1])]
        parts += [np.mean(process**2, axis=1) / np.exp(2 * logs[:, 1])]
    parts += [np.arcsinh(list(map(small.log_likelihood, states, targets))) / 3]
    values = np.tanh(np.column_stack(parts))
    return np.hstack([values, values**2])


@pytest.fixture(scope="module")
def draws():
    rng = np.random.default_rng(1)
    states, targets = zip(*(small.draw(rng) for _ in range(2500)), strict=True)
    return pickle.dumps(states), targets, statistics(states, targets)


def drift(draws, move, repeats, power=1.0):
    """The largest mean change of a statistic in standard errors, and the share of states moved."""
    rng, states, (targets, before) = np.random.default_rng(2), pickle.loads(draws[0]), draws[1:]
    for state, target in zip(states, targets, strict=True):
        sweeper = Sweeper(state, target.tempered(power), rng)
        for _ in range(repeats):
            move(sweeper)
    changes = statistics(states, targets) - before
    errors = changes.std(axis=0) / np.sqrt(len(changes)) + 1e-9
    return np.max(np.abs(changes.mean(axis=0)) / errors), np.mean(changes.any(axis=1))


@pytest.mark.parametrize("name", MOVES)
def test_a_move_leaves_the_posterior_invariant(draws, name):
    largest, moved = drift(draws, *MOVES[name])
    assert largest < 4.2 and moved > 0.1


@pytest.mark.parametrize("name", ["places", "sizes", "curve"])
def test_a_wrong_likelihood_is_caught(draws, name):
    assert drift(draws, MOVES[name][0], 1, power=0.4)[0] > 6


def test_the_score_is_kept_as_dense_matrices_give_it():
    rng = np.random.default_rng(3)
    for _ in range(20):
        state, target = small.draw(rng)
        gain = move_curve(state, target, rng)
        assert gain == pytest.approx(small.log_likelihood(state, target), rel=1e-3, abs=1e-3)
        sweeper = Sweeper(state, target, rng)
        sweeper.sweep(3, False)
        mean = small.EQUATIONS @ small.effect(state.sizes.value, state.dates.arrival, state.curve)
        expected = target.score[:, :T] - (small.PRECISION @ mean).reshape(N, T)
        kept = sweeper.tally.score + (sweeper.tally.absorbed[:, None] @ small.NOISE.slow)[:, 0]
        assert np.allclose(kept[:, :T], expected, atol=1e-4 * np.abs(target.score).max())


def test_the_curves_products_are_those_of_its_design():
    rng = np.random.default_rng(4)
    size, arrival, score = rng.normal(size=N), np.array([0, 1, 1, 5, T]), rng.normal(size=(N, T))
    design = small.EQUATIONS @ np.transpose([small.effect(size, arrival, age) for age in np.eye(T)])
    along, gram = curve_products(
        small.NOISE, NEIGHBOURS.parents, small.padded(score), size, arrival
    )
    assert np.allclose(along, score.ravel() @ design, atol=1e-5)
    assert np.allclose(gram, design.T @ small.PRECISION @ design, atol=1e-5)


def test_with_every_earlier_place_a_neighbour_the_field_is_exact():
    points = small.PLACES.coordinates
    apart = np.linalg.norm(points[:, None] - points, axis=-1)
    covariance = np.exp(-apart / FIELD_RANGE) + FIELD_NUGGET * np.eye(N)
    assert np.allclose(np.linalg.inv(small.ROOT.T @ small.ROOT), covariance)
