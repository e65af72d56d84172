"""The fast linear algebra, against plain dense matrices."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.stats import multivariate_normal

from tests.paper.joint import N_STEPS, PlainModel, distances, small_problem
from xr_changepoint.errors import InputError
from xr_changepoint.paper.geometry import MASKED_RINGS_FROM, Geometry, add_row, lay_out
from xr_changepoint.paper.likelihood import observed_log_density
from xr_changepoint.paper.model import Model
from xr_changepoint.paper.noise import autoregressive_basis, split_time
from xr_changepoint.paper.problem import Problem
from xr_changepoint.paper.walker import Walker


def grid(lats, n_lon, first=-170.0):
    lat, lon = np.meshgrid(lats, first + np.arange(n_lon) * 360 / n_lon, indexing="ij")
    return lat.ravel().astype(float), lon.ravel()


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
    geometry = Geometry(lay_out(*grid([-70, -20, 5, 61], n_lon)))
    basis = geometry.decompose(1.3)
    vectors = basis.from_modes(np.eye(geometry.size))
    assert geometry.n_lon == n_lon
    np.testing.assert_allclose(basis.to_modes(vectors), np.eye(geometry.size), atol=1e-12)
    expected = np.exp(-1.3 * distances(geometry.lat, geometry.lon))
    np.testing.assert_allclose(vectors * basis.values @ vectors.T, expected, atol=1e-7)


@pytest.mark.parametrize("exponent", [1, -1])
@pytest.mark.parametrize("operator", ["fft", "dense"])
def test_rows_are_those_of_the_dense_matrix(operator, exponent):
    geometry = Geometry(lay_out(*grid([-70, 5, 61], 5), operator))
    plain, found = np.exp(-1.3 * distances(geometry.lat, geometry.lon)), np.zeros((15, 15))
    for place, row in enumerate(found):
        add_row(row, 1.0, geometry.rows(1.3, exponent), place)
    np.testing.assert_allclose(found, np.linalg.matrix_power(plain, exponent), atol=1e-6)


@pytest.mark.parametrize("layout", ["points", "rings", "odd rings"])
def test_a_places_precision_is_the_diagonal_of_the_dense_one(layout):
    plain, state = drawn(layout=layout)
    noise = plain.model.noise.covariance(state.noise)
    to_time_modes = np.kron(np.eye(plain.size), noise.time.vectors)
    dense = to_time_modes.T @ np.linalg.solve(paper_covariance(plain, state), to_time_modes)
    np.testing.assert_allclose(noise.place_precision().ravel(), dense.diagonal(), atol=1e-6)


@pytest.mark.parametrize("n_steps", [2, 9, 300])
@pytest.mark.parametrize("correlation", [0.0, 1e-9, 0.22, 0.95, 1 - 1e-7, 1.0])
def test_the_time_basis_rebuilds_an_autoregression(correlation, n_steps):
    basis = autoregressive_basis(correlation, *split_time(np.zeros((n_steps, 0))))
    plain = correlation ** abs(np.subtract.outer(np.arange(n_steps), np.arange(n_steps)))
    np.testing.assert_allclose(basis.vectors.T @ basis.vectors, np.eye(n_steps), atol=1e-8)
    np.testing.assert_allclose(basis.vectors * basis.values @ basis.vectors.T, plain, atol=1e-7)


def test_the_operator_follows_the_places():
    lat, lon = grid(np.linspace(-80, 80, 30), 60)
    sea = np.random.default_rng(0).random(len(lat)) < 0.7
    assert sea.sum() > MASKED_RINGS_FROM
    assert lay_out(lat, lon).operator == lay_out(lat[sea], lon[sea]).operator == "fft"
    assert lay_out(lat[sea][:200], lon[sea][:200]).operator == "dense"
    assert lay_out(lat, lon / 7.3 + lat).operator == "dense"
    layout = lay_out(lat[sea], lon[sea])
    np.testing.assert_allclose(layout.lat[layout.position], lat[sea])
    np.testing.assert_allclose(layout.lon[layout.position] % 360, lon[sea] % 360)
    with pytest.raises(InputError, match="evenly spaced"):
        lay_out(np.zeros(5), np.array([0.0, 11, 29, 100, 201]), "fft")


def test_rows_at_the_poles_leave_the_correlation_regular():
    values = Geometry(lay_out(*grid([-90, -30, 30, 90], 8))).decompose(1.0).values
    assert values.min() > 1e-3


def test_fft_and_dense_operators_give_one_likelihood():
    lat, lon = grid([-50, -10, 20, 65], 6)
    rng = np.random.default_rng(0)
    problem, values = Problem(rng.standard_normal((24, 12)), lat, lon), []
    for operator in ("fft", "dense"):
        model = Model(replace(problem, operator=operator))
        covariance = model.noise.covariance(model.noise.start + 0.3)
        assert model.layout.operator == operator
        values.append(
            covariance.log_normaliser - covariance.misfit(covariance.to_modes(model.record.data))
        )
    assert values[0] == pytest.approx(values[1], abs=1e-6)


@pytest.mark.parametrize("layout", ["points", "rings"])
def test_the_likelihood_is_the_dense_multivariate_normal(layout):
    plain, state = drawn(layout=layout)
    law = multivariate_normal(plain.mean(state)[0].ravel(), paper_covariance(plain, state))
    found = Walker(plain.model, state, plain.rng).log_likelihood()
    assert found == pytest.approx(law.logpdf(plain.model.record.data.ravel()), abs=1e-5)


@pytest.mark.parametrize("variance", ["equal", "increase", "decrease"])
@pytest.mark.parametrize("layout", ["points", "rings"])
def test_gaps_and_extra_variance_are_integrated_out(layout, variance):
    plain, state = drawn(layout=layout, variance=variance, gaps=True)
    model, (mean, after) = plain.model, plain.mean(state)
    noisier = {"equal": after & False, "increase": after, "decrease": ~after}[variance]
    total = paper_covariance(plain, state) + np.diag(state.extra_variance * noisier.ravel())
    seen = ~model.record.missing.ravel()
    expected = multivariate_normal(mean.ravel()[seen], total[np.ix_(seen, seen)])
    covariance, probes = model.noise.covariance(state.noise), 400
    found = observed_log_density(
        covariance,
        model.record.data - mean,
        model.record.gaps,
        state.extra_variance * (noisier & ~model.record.gaps),
        probes,
    )
    # One probe's error is below 1 here, so this is four standard errors.
    assert found == pytest.approx(
        expected.logpdf(model.record.data.ravel()[seen]), abs=4 / probes**0.5
    )


def test_free_coefficients_are_integrated_out_and_recovered_by_least_squares():
    plain, state = drawn(free=True)
    model, total = plain.model, paper_covariance(plain, state)
    residual = model.record.data - plain.mean(state)[0]
    design = np.kron(np.eye(plain.size), model.record.regressors)
    across = null_space(design.T)
    expected = multivariate_normal(cov=across.T @ total @ across).logpdf(
        across.T @ residual.ravel()
    )
    assert Walker(model, state, plain.rng).log_likelihood() == pytest.approx(expected)

    weighted = np.linalg.solve(total, design).T
    spread = np.linalg.inv(weighted @ design)
    free_coefficients = model.whole_noise.covariance(state.noise).free_coefficients
    arguments = model.record.regressors, residual
    best = spread @ weighted @ residual.ravel()
    np.testing.assert_allclose(free_coefficients(*arguments).ravel(), best, atol=1e-6)
    draws = np.array([free_coefficients(*arguments, plain.rng).ravel() for _ in range(2000)])
    standard = np.linalg.solve(np.linalg.cholesky(spread), (draws - best).T)
    np.testing.assert_allclose(
        standard @ standard.T / 2000, np.eye(plain.size), atol=4.5 * (2 / 2000) ** 0.5
    )
