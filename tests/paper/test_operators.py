"""The fast linear algebra, against plain dense matrices."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.stats import multivariate_normal

from tests.paper.joint import N_STEPS, PlainModel, distances, small_problem
from xr_changepoint.errors import InputError
from xr_changepoint.paper.geometry import Geometry
from xr_changepoint.paper.model import Model
from xr_changepoint.paper.moves.onsets import add_row
from xr_changepoint.paper.problem import MASKED_RINGS_FROM, Problem
from xr_changepoint.paper.walker import Walker


def grid(lats, n_lon, first=-170.0):
    lat, lon = np.meshgrid(lats, first + np.arange(n_lon) * 360 / n_lon, indexing="ij")
    return lat.ravel().astype(float), lon.ravel()


def lay_out(lat, lon, operator="auto"):
    return Problem(np.zeros((len(lat), 2)), lat, lon, operator=operator).geometry


def paper_covariance(plain, state):
    variance, nugget, spatial, temporal = np.exp(state.noise)
    in_time = np.exp(-temporal * abs(np.subtract.outer(np.arange(N_STEPS), np.arange(N_STEPS))))
    smooth = variance * np.kron(np.exp(-spatial * plain.distance), in_time)
    return smooth + nugget * np.eye(len(smooth))


def drawn(seed=0, **settings):
    plain = PlainModel(small_problem(origin=1, **settings), np.random.default_rng(seed))
    return plain, plain.draw_data(plain.draw_prior().replace(changed=True))


@pytest.mark.parametrize("n_lon", [4, 7, 12])
def test_ring_blocks_give_the_dense_correlation(n_lon):
    geometry = Geometry(*grid([-70, -20, 5, 61], n_lon))
    basis = geometry.decompose(1.3)
    vectors = basis.from_modes(np.eye(geometry.size))
    assert geometry.n_lon == n_lon
    np.testing.assert_allclose(basis.to_modes(vectors), np.eye(geometry.size), atol=1e-12)
    expected = np.exp(-1.3 * distances(geometry.lat, geometry.lon))
    np.testing.assert_allclose(vectors * basis.values @ vectors.T, expected, atol=1e-7)


@pytest.mark.parametrize("exponent", [1, -1])
@pytest.mark.parametrize("operator", ["fft", "dense"])
def test_rows_are_those_of_the_dense_matrix(operator, exponent):
    geometry = lay_out(*grid([-70, 5, 61], 5), operator)
    plain, found = np.exp(-1.3 * distances(geometry.lat, geometry.lon)), np.zeros((15, 15))
    for place, row in enumerate(found):
        add_row(row, 1.0, geometry.rows(1.3, exponent), place)
    np.testing.assert_allclose(found, np.linalg.matrix_power(plain, exponent), atol=1e-6)


@pytest.mark.parametrize("layout", ["points", "rings", "odd rings"])
def test_a_places_precision_is_the_diagonal_of_the_dense_one(layout):
    plain, state = drawn(layout=layout)
    noise = plain.model.noise.covariance(state.noise)
    to_time_modes = np.kron(np.eye(plain.size), noise.time)
    dense = to_time_modes.T @ np.linalg.solve(paper_covariance(plain, state), to_time_modes)
    np.testing.assert_allclose(noise.place_precision().ravel(), dense.diagonal(), atol=1e-6)


@pytest.mark.parametrize("n_steps", [2, 9, 300])
@pytest.mark.parametrize("decay", [1e-20, 1e-7, 0.05, 1.5, 20, 1000])
def test_the_time_basis_rebuilds_an_autoregression(decay, n_steps):
    model = Model(Problem(np.arange(n_steps)[None] ** 2.0, np.zeros(1), np.zeros(1)))
    noise = model.noise.covariance(np.log([1, 1, 1, decay]))
    plain = np.exp(-decay * abs(np.subtract.outer(np.arange(n_steps), np.arange(n_steps))))
    np.testing.assert_allclose(noise.time.T @ noise.time, np.eye(n_steps), atol=1e-8)
    rebuilt = noise.time * (1 / noise.precision - 1) @ noise.time.T
    np.testing.assert_allclose(rebuilt, plain, atol=1e-7)


def test_the_operator_follows_the_places():
    lat, lon = grid(np.linspace(-80, 80, 30), 60)
    sea = np.random.default_rng(0).random(len(lat)) < 0.7
    assert sea.sum() > MASKED_RINGS_FROM
    assert lay_out(lat, lon).n_lon == lay_out(lat[sea], lon[sea]).n_lon == 60
    assert lay_out(lat[sea][:200], lon[sea][:200]).n_lon == 1
    assert lay_out(lat, lon / 7.3 + lat).n_lon == 1
    layout = lay_out(lat[sea], lon[sea])
    np.testing.assert_allclose(layout.lat[layout.position], lat[sea])
    np.testing.assert_allclose(layout.lon[layout.position] % 360, lon[sea] % 360)
    with pytest.raises(InputError, match="evenly spaced"):
        lay_out(np.zeros(5), np.array([0.0, 11, 29, 100, 201]), "fft")


def test_rows_at_the_poles_leave_the_correlation_regular():
    values = Geometry(*grid([-90, -30, 30, 90], 8)).decompose(1.0).values
    assert values.min() > 1e-3


def test_fft_and_dense_operators_give_one_likelihood():
    lat, lon = grid([-50, -10, 20, 65], 6)
    rng = np.random.default_rng(0)
    problem, values = Problem(rng.standard_normal((24, 12)), lat, lon), []
    for operator in ("fft", "dense"):
        model = Model(replace(problem, operator=operator))
        covariance = model.noise.covariance(np.full(4, 0.3))
        assert model.geometry.n_lon == {"fft": 6, "dense": 1}[operator]
        values.append(covariance.log_density(covariance.to_modes(model.data)))
    assert values[0] == pytest.approx(values[1], abs=1e-6)


@pytest.mark.parametrize("layout", ["points", "rings"])
def test_the_likelihood_is_the_dense_multivariate_normal(layout):
    plain, state = drawn(layout=layout)
    law = multivariate_normal(plain.mean(state)[0].ravel(), paper_covariance(plain, state))
    found = Walker(plain.model, state, plain.rng).log_likelihood()
    assert found == pytest.approx(law.logpdf(plain.model.data.ravel()), abs=1e-5)


@pytest.mark.parametrize("variance", ["equal", "increase", "decrease"])
@pytest.mark.parametrize("layout", ["points", "rings"])
def test_gaps_and_extra_variance_are_integrated_out(layout, variance):
    plain, state = drawn(layout=layout, variance=variance, gaps=True)
    model, (mean, after) = plain.model, plain.mean(state)
    noisier = {"equal": after & False, "increase": after, "decrease": ~after}[variance]
    total = paper_covariance(plain, state) + np.diag(state.extra_variance * noisier.ravel())
    seen = ~model.missing.ravel()
    expected = multivariate_normal(mean.ravel()[seen], total[np.ix_(seen, seen)])
    covariance, probes = model.noise.covariance(state.noise), 400
    found = covariance.observed_log_density(
        model.data - mean,
        model.gaps,
        state.extra_variance * (noisier & ~model.gaps),
        np.random.default_rng(0),
        probes,
    )
    # One probe's error is below 1 here, so this is four standard errors.
    assert found == pytest.approx(expected.logpdf(model.data.ravel()[seen]), abs=4 / probes**0.5)


def test_free_coefficients_are_integrated_out_and_recovered_by_least_squares():
    plain, state = drawn(free=True)
    model, total = plain.model, paper_covariance(plain, state)
    residual = model.data - plain.mean(state)[0]
    design = np.kron(np.eye(plain.size), model.regressors)
    across = null_space(design.T)
    expected = multivariate_normal(cov=across.T @ total @ across).logpdf(
        across.T @ residual.ravel()
    )
    assert Walker(model, state, plain.rng).log_likelihood() == pytest.approx(expected)

    weighted = np.linalg.solve(total, design).T
    spread = np.linalg.inv(weighted @ design)
    free_coefficients = model.noise.covariance(state.noise).free_coefficients
    arguments = model.regressors, residual
    best = spread @ weighted @ residual.ravel()
    np.testing.assert_allclose(free_coefficients(*arguments).ravel(), best, atol=1e-6)
    draws = np.array([free_coefficients(*arguments, plain.rng).ravel() for _ in range(2000)])
    standard = np.linalg.solve(np.linalg.cholesky(spread), (draws - best).T)
    np.testing.assert_allclose(
        standard @ standard.T / 2000, np.eye(plain.size), atol=4.5 * (2 / 2000) ** 0.5
    )
