"""Each scan's fast arithmetic gives what a plain computation gives."""

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import logsumexp, softmax

from xr_changepoint.scan import allowed_changes
from xr_changepoint.scan.bayes import changepoint_evidence, noise_nodes, scan_bayes
from xr_changepoint.scan.bic import scan_bic

VARIANCES = ["equal", "increase", "decrease", "auto"]


def series(n_steps, gaps, seed=0):
    rng = np.random.default_rng(seed)
    y = rng.standard_normal(n_steps)
    y[n_steps // 2 :] = 1.5 * y[n_steps // 2 :] + 2
    if gaps:
        y[[0, 5, 6, n_steps // 2, -1]] = np.nan
    return y


def design(n_steps, tau):
    steps = np.arange(n_steps)
    return np.c_[np.ones(n_steps), steps >= tau, np.maximum(steps - tau + 1, 0)]


def dense_posterior(y, tau, nodes, prior_variances):
    """Log evidence, and the Student-t posterior of the coefficients, at each noise node."""
    seen, steps = np.isfinite(y), np.arange(len(y))
    x, y, steps = design(len(y), tau)[seen], y[seen], steps[seen]
    log_weight, memory, share, before, after = nodes.T[..., None, None]
    noise = share * memory ** np.abs(steps[:, None] - steps)
    noise += np.where(steps < tau, before, after) * np.eye(len(y))
    # A very wide proper prior stands in for the level's flat one.
    prior = np.diag([1e7, *prior_variances])
    covariance = noise + x @ prior @ x.T
    solved = np.linalg.solve(covariance, np.c_[y, x @ prior][None])
    quadratic, dof = solved[..., 0] @ y, len(y) - 1
    log_mass = log_weight.ravel() - np.linalg.slogdet(covariance)[1] / 2
    log_mass -= dof / 2 * np.log(quadratic)
    spread = np.diagonal(prior - prior @ x.T @ solved[..., 1:], axis1=1, axis2=2)
    scale = np.sqrt(np.abs(spread) * quadratic[:, None] / dof)
    return log_mass, solved[..., 0] @ x @ prior, scale


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("slope", [False, True])
@pytest.mark.parametrize("variance", VARIANCES[:3])
def test_bayes_matches_dense_linear_algebra(variance, slope, gaps):
    n_steps, first, last = 20, 3, 16
    y = series(n_steps, gaps)
    allowed = allowed_changes(np.isfinite(y[None]), "bayes", (first, last), {})
    found = scan_bayes(y[None], allowed, variance, slope, no_change=0.3, shift_scale=3)

    taus = [*range(first, last + 1), n_steps]
    nodes, priors = noise_nodes(12, variance), (9, slope * 9 * (2 / n_steps) ** 2)
    parts = [dense_posterior(y, tau, nodes, priors) for tau in taus]
    log_mass, means, scales = (np.array(part) for part in zip(*parts, strict=True))
    prior = np.r_[np.full(len(taus) - 1, 0.7 / (len(taus) - 1)), 0.3]
    weights = softmax(log_mass + np.log(prior)[:, None])
    p_tau = weights.sum(axis=1)

    np.testing.assert_allclose(found["p_onset"][0, first : last + 1], p_tau[:-1], atol=1e-5)
    assert found["p_change"][0] == pytest.approx(1 - p_tau[-1], abs=1e-5)
    assert found["tau"][0] == taus[p_tau.argmax()]
    fitted = sum(design(n_steps, tau) @ (weights[i] @ means[i]) for i, tau in enumerate(taus))
    np.testing.assert_allclose(found["fitted"][0], fitted, atol=1e-4)

    given = weights[:-1] / weights[:-1].sum()
    for name, column in [("mean_shift", 1), ("slope", 2)][: 1 + slope]:
        exact = stats.t(np.isfinite(y).sum() - 1, means[:-1, :, column], scales[:-1, :, column])

        def excess(value, level, exact=exact):
            return (given * exact.cdf(value)).sum() - level

        lower, upper = (optimize.brentq(excess, -50, 50, (p,), 1e-4) for p in (0.025, 0.975))
        assert found[name][0] == pytest.approx((given * exact.mean()).sum(), abs=1e-4)
        # The scan takes each changepoint's mixture of Student-t as normal.
        bounds = [found[f"{name}_lower"][0], found[f"{name}_upper"][0]]
        np.testing.assert_allclose(bounds, [lower, upper], atol=0.03 * (upper - lower))


@pytest.mark.parametrize("variance", VARIANCES)
def test_quadrature_matches_monte_carlo_over_the_stated_prior(variance):
    y, rng, draws = series(61, gaps=False), np.random.default_rng(1), 4000
    memory, (share, extra) = np.exp(-rng.uniform(0, 5, draws)), rng.random((2, draws))
    side = rng.integers(3, size=draws) if variance == "auto" else VARIANCES.index(variance)
    whites = [1 - share + (side == noisy) * extra / (1 - extra) for noisy in (2, 1)]
    sampled = np.c_[np.full(draws, -np.log(draws / 20)), memory, share, *whites]
    batches = np.array(
        [changepoint_evidence(y, part, np.zeros(62), 9.0, 0.0)[0] for part in np.split(sampled, 20)]
    )
    rule = changepoint_evidence(y, noise_nodes(12, variance), np.zeros(62), 9.0, 0.0)[0]
    ratio = np.exp(logsumexp(batches[:, 1:-1], axis=1) - logsumexp(rule[1:-1]))
    assert abs(ratio.mean() - 1) < 4.5 * stats.sem(ratio)


@pytest.mark.parametrize("variance", VARIANCES)
def test_a_long_record_gets_the_answer_of_a_fine_lattice(variance):
    y = series(300, gaps=True)
    allowed = allowed_changes(np.isfinite(y[None]), "bayes", (1, 299), {})
    found = scan_bayes(y[None], allowed, variance, False, no_change="uniform", shift_scale=3)
    log_prior = np.append(np.where(allowed[0], 0, -np.inf), 0)
    fine = changepoint_evidence(y, noise_nodes(22, variance), log_prior, 9.0, 0.0)[0]
    assert np.abs(found["p_onset"][0] - softmax(fine + log_prior)[:-1]).sum() < 0.03


def plain_bic(y, tau, variance, slope):
    seen = np.isfinite(y)
    x, after, y = design(len(y), tau)[seen, : 2 + slope], (np.arange(len(y)) >= tau)[seen], y[seen]
    coefficients = np.linalg.lstsq(x, y)[0]
    residual = y - x @ coefficients
    early, late = residual[~after].std(), residual[after].std()
    apart = np.where(after, late, early)

    def bic(sd, variances):
        return -2 * stats.norm.logpdf(residual, 0, sd).sum() + np.log(len(y)) * variances

    costs = {
        "equal": bic(residual.std(), 0),
        "increase": bic(apart if late > early else residual.std(), 1),
        "decrease": bic(apart if late < early else residual.std(), 1),
    }
    cost = costs.get(variance, min(costs.values())) + (3 + slope) * np.log(len(y))
    return -2 * stats.norm.logpdf(y, y.mean(), y.std()).sum() - cost, coefficients


@pytest.mark.parametrize("slope", [False, True])
@pytest.mark.parametrize("variance", VARIANCES)
def test_bic_matches_least_squares_at_every_changepoint(variance, slope):
    rows = np.array([series(40, gaps=seed % 2, seed=seed) for seed in range(4)])
    rows[2] = rows[2, ::-1]
    rows[3, 20:] -= 2
    options = {"variance": variance, "slope": slope}
    allowed = allowed_changes(np.isfinite(rows), "bic", (9, 31), options)
    found = scan_bic(rows, allowed, **options, date_penalty=2)
    for row, y in enumerate(rows):
        fits = {tau: plain_bic(y, tau, variance, slope) for tau in range(9, 32)}
        gain = max(gain for gain, _ in fits.values())
        assert found["delta_bic"][row] == pytest.approx(gain)
        if gain <= 0:
            assert found["tau"][row] == 40
            np.testing.assert_allclose(found["fitted"][row], np.nanmean(y))
            continue
        tau = found["tau"][row]
        assert fits[tau][0] == pytest.approx(gain)
        assert found["mean_shift"][row] == pytest.approx(fits[tau][1][1])
        fitted = design(40, tau)[:, : 2 + slope] @ fits[tau][1]
        np.testing.assert_allclose(found["fitted"][row], fitted)


def dense_red_cost(y, columns):
    """Minus twice the log likelihood of least-squares residuals, at their lag-one regression."""
    steps = np.flatnonzero(np.isfinite(y))
    x, y = columns[steps], y[steps]
    left, adjacent = y - x @ np.linalg.lstsq(x, y)[0], np.diff(steps) == 1
    before, after = left[:-1][adjacent], left[1:][adjacent]
    correlation = max(before @ after / (before @ before), 0) ** np.abs(steps[:, None] - steps)
    scale = left @ np.linalg.solve(correlation, left) / len(y)
    density = stats.multivariate_normal(cov=scale * correlation).logpdf(left)
    return -2 * density + x.shape[1] * np.log(len(y))


@pytest.mark.parametrize("slope", [False, True])
def test_the_gain_under_red_noise_matches_dense_likelihoods(slope):
    rows = np.array([series(40, gaps=seed % 2, seed=seed) for seed in range(4)])
    rows += np.sin(np.arange(40) / 2) + np.arange(4)[:, None] * np.arange(40) / 30
    allowed = np.tile(np.arange(40) == 22, (4, 1))
    found = scan_bic(rows, allowed, "equal", slope, date_penalty=0, drift="possible")
    for y, gain in zip(rows, found["delta_bic"], strict=True):
        none, change = (
            min(dense_red_cost(y, x), dense_red_cost(y, np.c_[x, np.arange(40)]))
            for x in (np.ones((40, 1)), design(40, 22)[:, : 2 + slope])
        )
        assert gain == pytest.approx(none - change)
