"""The parts that find and weigh fronts, each against a plain statement of it."""

from itertools import combinations, product

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

from tests.paper.joint import PlainModel, small_problem
from xr_changepoint.paper.moves.rings import add_row
from xr_changepoint.paper.search import rivals, weight
from xr_changepoint.paper.search.refit import SizeFit
from xr_changepoint.paper.search.rivals import minimum_cut
from xr_changepoint.paper.search.weight import log_box_probability
from xr_changepoint.paper.state import LAG, SHIFT, with_entry
from xr_changepoint.paper.walker import Walker

LAYOUTS = ["points", "rings", "odd rings"]


def walker_of(seed=0, **settings):
    plain = PlainModel(small_problem(origin=1, **settings), np.random.default_rng(seed))
    return Walker(plain.model, plain.draw_data(plain.draw_prior().replace(changed=True)), plain.rng)


@pytest.mark.parametrize("seed", range(5))
def test_the_minimum_cut_is_the_best_of_all_sets(seed):
    rng, pairs = np.random.default_rng(seed), np.transpose([*combinations(range(9), 2)])
    costs, weights = rng.normal(0, 2, 9), rng.exponential(0.2, pairs.shape[1])
    sets = np.array([*product([False, True], repeat=9)])
    totals = sets @ costs + (sets[:, pairs[0]] != sets[:, pairs[1]]) @ weights
    np.testing.assert_array_equal(minimum_cut(costs, pairs, weights), sets[totals.argmin()])
    assert not minimum_cut(0 * costs, pairs, 0 * weights).any()


def test_the_probability_of_a_box_is_that_of_numerical_integration():
    covariance = 2 * np.exp(-0.3 * np.abs(np.subtract.outer(*[np.arange(6)] * 2)))
    low, high = np.array([[-np.inf, 0, 0.7, 0, -np.inf, -np.inf], [0, 0.7, 1.1, np.inf, 0, np.inf]])
    exact = multivariate_normal(cov=covariance, abseps=1e-8).cdf(high, lower_limit=low)
    assert log_box_probability(covariance, low, high) == pytest.approx(np.log(exact), abs=0.1)
    far = log_box_probability(np.eye(3), np.full(3, 30.0), np.full(3, np.inf))
    assert far == pytest.approx(3 * norm.logsf(30), abs=0.1)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_rows_and_pairs_are_entries_of_the_dense_precision(layout):
    noise = walker_of(layout=layout).covariance
    size = len(noise.precision)
    vectors = noise.space.from_modes(np.eye(size))
    dense = np.einsum("im,jm,mk->ijk", vectors, vectors, noise.precision)
    pairs = np.indices((size, size)).reshape(2, -1)
    np.testing.assert_allclose(noise.pair_precision(*pairs), dense[*pairs], atol=1e-12)
    found = np.zeros((size, size))
    for place, row in enumerate(found):
        add_row(row, 1.0, noise.space.rows(noise.precision[:, 2]), place)
    np.testing.assert_allclose(found, dense[..., 2], atol=1e-12)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_costs_of_mixing_two_fronts_are_the_loss_in_likelihood(layout):
    """On so few places, no pair is left out."""
    walker = walker_of(layout=layout)
    model, state, found = walker.model, walker.state, rivals.Rivals(walker)
    own = model.front.onsets(state)
    other = np.minimum(own + walker.rng.integers(3, size=len(own)), model.n_steps)
    costs, weights = found.mixing_costs(state, other)
    slope, unit = model.sizes.coefficients(state)[1], model.sizes.coefficient_map(state)[1][0]
    for moves in walker.rng.random((10, len(own))) < 0.5:
        moves[model.front.pinned] = False
        onsets = np.where(moves, other, own)
        mixed = rivals.with_onsets(model, state, onsets)
        shifts = state.fields[SHIFT] + slope * (onsets - own) / unit
        mixed = mixed.replace(fields=with_entry(mixed.fields, SHIFT, shifts))
        loss = Walker(model, mixed, walker.rng).misfit - walker.misfit
        loss += np.sum(found._edges(onsets, onsets) - found._edges(own, own))
        parted = moves[found._pairs[0]] != moves[found._pairs[1]]
        assert costs @ moves + weights @ parted == pytest.approx(loss, abs=1e-8)


@pytest.mark.parametrize("settings", [{}, {"slope": False}, {"layout": "rings", "gaps": True}])
def test_refitted_sizes_are_those_of_a_dense_regression(settings):
    walker = walker_of(**settings)
    model, state, size = walker.model, walker.state, walker.model.n_places

    def whitened(x):
        fields = with_entry(state.fields, [1, 2], x[1:].reshape(2, -1))
        moved = state.replace(fields=fields, effects=with_entry(state.effects, 0, x[0]))
        data = walker.covariance.precision**0.5 * walker.modes.residual(moved)
        bases = {field: model.basis(state, field) for field in (1, 2)}
        prior = [basis.to_modes(fields[f]) / basis.values**0.5 for f, basis in bases.items()]
        level = (x[0] - model.sizes.effect_mean[0]) / model.sizes.effect_sd[0]
        return np.hstack([data.ravel(), level, *prior])

    base = whitened(np.zeros(2 * size + 1))
    design = np.transpose([base - whitened(unit) for unit in np.eye(2 * size + 1)])
    least = np.linalg.lstsq(design, base, rcond=None)[1][0] / 2
    fit = SizeFit(walker)
    assert fit.best(state)[1] == pytest.approx(walker.covariance.log_normaliser - least, abs=0.01)
    posterior, prior = (
        np.linalg.slogdet(x.T @ x)[1] for x in (design[:, 1:], design[-2 * size :, 1:])
    )
    # The curvature is averaged round rings, and over bands of frequency.
    assert fit.log_volume == pytest.approx((prior - posterior) / 2, rel=0.1)


def test_the_prior_of_a_set_of_onsets_is_its_share_of_draws_of_the_prior():
    walker, count = walker_of(), 400_000
    model, rng, front = walker.model, walker.rng, walker.model.front
    state, basis = walker.state, model.basis(walker.state, LAG)
    white = np.sqrt(basis.values)[:, None] * rng.standard_normal((model.n_places, count))
    beta = rng.normal(front.beta_mean, front.beta_sd, (count, 2))
    lags = np.exp(beta @ front.lags.T + state.lag_variance**0.5 * basis.from_modes(white).T)
    lags[:, front.pinned] = 0
    onsets = np.minimum(state.start + lags, model.n_steps).astype(int)
    for some in onsets[:5]:
        hits = np.all(onsets == some, axis=1).sum()
        found = weight._log_prior_of_onsets(model, rivals.with_onsets(model, state, some))
        assert found == pytest.approx(np.log(hits / count), abs=0.1 + 4 / np.sqrt(hits))


def test_the_chance_of_agreeing_everywhere_counts_a_patch_once():
    """Twenty patches of three places, each of which agrees as one in seven draws of ten."""
    patches = np.random.default_rng(0).random((2000, 20)) < 0.7
    found = weight._log_share(np.repeat(patches, 3, axis=1), np.arange(60.0)[:, None])
    # Each patch's chance rests on the draws in which two patches before it agree.
    error = np.sqrt(20 * 0.3 / (2000 * 0.7**3))
    assert found == pytest.approx(20 * np.log(0.7), abs=4 * error)
