"""A state drawn with its data is a draw of the posterior, and must still be one after a move."""

from copy import deepcopy

import numpy as np
import pytest

from tests.model.front import small
from tests.model.front.small import MODEL, NEIGHBOURS, N, T
from xr_changepoint.model.front import moves
from xr_changepoint.model.front.chain import attach, move_curve
from xr_changepoint.model.front.likelihood import curve_products
from xr_changepoint.model.priors import FIELD_NUGGET, FIELD_RANGE


def of_front(kind):
    return lambda state, target, rng: moves.move_front(target.model, state, kind, rng)


MOVES = {
    "places": lambda state, target, rng: moves.move_places(target.model, state, rng),
    "lags' prior": lambda state, _, rng: moves.move_prior(MODEL.lags, state.lags, NEIGHBOURS, rng),
    "sizes' prior": lambda state, _, rng: moves.move_prior(
        MODEL.sizes, state.sizes, NEIGHBOURS, rng
    ),
    "sizes": lambda state, target, rng: moves.move_sizes(target.model, state, rng),
    "stall": lambda state, _, rng: moves.move_stall(state, rng),
    "curve": move_curve,
    **{
        name.lower(): of_front(getattr(moves, name))
        for name in ("STRETCH", "ROUGHEN", "REDRAW", "SHIFT", "RESTART", "WARP", "TILT")
    },
}


def statistics(state, target):
    """Bounded functions of every part of the state, and of its fit to the data."""
    parts = [state.arrival / T, state.stalled, state.start / T, state.stall / 10]
    for field, prior in ((state.lags, MODEL.lags), (state.sizes, MODEL.sizes)):
        process = small.ROOT @ (field.value - prior.trend @ field.coefficients)
        parts += [field.value, field.logs / 2, field.coefficients / np.exp(field.logs[0])]
        parts += [[np.mean(process**2) / np.exp(2 * field.logs[1])]]
    parts += [state.curve[T::3], [np.arcsinh(small.log_likelihood(state, target)) / 3]]
    values = np.tanh(np.concatenate(parts))
    return np.append(values, values**2)


@pytest.fixture(scope="module")
def draws():
    rng = np.random.default_rng(1)
    pairs = [small.draw(rng) for _ in range(2500)]
    return [(state, target, statistics(state, target)) for state, target in pairs]


def drift(draws, move, repeats=6, power=1.0):
    """The largest mean change of a statistic in standard errors, and the share of states moved."""
    rng, changes = np.random.default_rng(2), []
    for state, target, before in draws:
        state, used = deepcopy(state), target.tempered(power)
        attach(state, used)
        for _ in range(repeats):
            move(state, used, rng)
        changes.append(statistics(state, target) - before)
    changes = np.array(changes)
    errors = changes.std(axis=0) / np.sqrt(len(changes)) + 1e-9
    return np.max(np.abs(changes.mean(axis=0)) / errors), np.mean(changes.any(axis=1))


@pytest.mark.parametrize("name", MOVES)
def test_a_move_leaves_the_posterior_invariant(draws, name):
    largest, moved = drift(draws, MOVES[name], 1 if name == "curve" else 6)
    assert largest < 4.2 and moved > 0.1


@pytest.mark.parametrize("name", ["places", "sizes", "curve"])
def test_a_wrong_likelihood_is_caught(draws, name):
    assert drift(draws, MOVES[name], 1, power=0.4)[0] > 6


def test_the_score_is_kept_as_dense_matrices_give_it():
    rng = np.random.default_rng(3)
    for _ in range(20):
        state, target = small.draw(rng)
        gain = move_curve(state, target, rng)
        assert gain == pytest.approx(small.log_likelihood(state, target), rel=1e-3, abs=1e-3)
        moves.sweeps(MODEL, state, 3, False, rng)
        mean = small.EQUATIONS @ small.effect(state.sizes.value, state.arrival, state.curve[T:])
        expected = target.score.ravel() - small.PRECISION @ mean
        assert np.allclose(state.score.ravel(), expected, atol=1e-4 * np.abs(target.score).max())


def test_the_curves_products_are_those_of_its_design():
    rng = np.random.default_rng(4)
    size, arrival = rng.normal(size=N), np.array([0, 1, 1, 5, T])
    score = rng.normal(size=(N, T)).astype(np.float32)
    design = small.EQUATIONS @ np.transpose([small.effect(size, arrival, age) for age in np.eye(T)])
    along, gram, slow = curve_products(small.NOISE, NEIGHBOURS, score, size, arrival)
    slow = slow.reshape(-1, T)
    assert np.allclose(along, score.ravel() @ design, atol=1e-5)
    assert np.allclose(gram - slow.T @ slow, design.T @ small.PRECISION @ design, atol=1e-5)


def test_with_every_earlier_place_a_neighbour_the_field_is_exact():
    points = small.PLACES.coordinates
    apart = np.linalg.norm(points[:, None] - points, axis=-1)
    covariance = np.exp(-apart / FIELD_RANGE) + FIELD_NUGGET * np.eye(N)
    assert np.allclose(np.linalg.inv(small.ROOT.T @ small.ROOT), covariance)
