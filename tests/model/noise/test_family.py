"""The filtered products and forecasts, against the same algebra with dense matrices."""

from itertools import islice

import numpy as np
import pytest
from scipy.special import softmax

from tests.panels import panel, places
from xr_changepoint.model.noise.context import NoiseContext, steps_for
from xr_changepoint.model.noise.family import Knowledge, NoiseFamily
from xr_changepoint.model.noise.filling import imputations
from xr_changepoint.model.noise.forecast import forecast
from xr_changepoint.model.noise.markov import RedWhite, red_noises
from xr_changepoint.model.noise.season import seasonal_scale
from xr_changepoint.model.priors import SMOOTHED_NUGGET

STEPS = np.arange(60)
SEEN = ~np.isin(STEPS, [0, 7, 8, 9, 41])
SCALE = 1 + 0.5 * np.sin(STEPS * np.pi / 6)
REGRESSORS = np.column_stack([np.ones(60), np.cos(STEPS * np.pi / 6)])


def dense(model, scale):
    """From the recursion that defines the process."""
    lead = 600
    lags = np.subtract.outer(*2 * [np.arange(lead + len(scale))])
    slow, quick = (
        np.tril(np.exp(-abs(lags) / max(m, 1e-9))) for m in (model.memory, model.smoothing)
    )
    response = (
        slow @ quick @ (np.eye(len(lags)) - (lags == 1) * np.exp(-1 / max(model.cancelled, 1e-9)))
    )
    shocks = np.append(np.full(lead, np.mean(scale**2)), scale**2) / np.sum(response[-1] ** 2)
    red = (response * shocks @ response.T)[lead:, lead:]
    return (1 - model.white) * red + model.white * np.diag(scale**2)


@pytest.mark.parametrize(
    "model",
    [RedWhite(1, 1), RedWhite(0.7, 0), RedWhite(20, 0.4), RedWhite(9, 0, 2), RedWhite(24, 0, 3, 8)],
)
def test_the_filter_whitens_through_gaps_and_seasons(model):
    covariance = dense(model, SCALE)
    np.testing.assert_allclose(model.covariance_times(np.eye(60), SCALE), covariance, atol=1e-12)
    kept = covariance[np.ix_(SEEN, SEEN)]
    white, volume = model.whiten(STEPS[SEEN], np.eye(SEEN.sum()), SCALE)
    np.testing.assert_allclose(white.T @ white, np.linalg.inv(kept), atol=1e-9)
    assert volume == pytest.approx(np.linalg.slogdet(kept)[1])


def test_every_members_products_are_those_of_generalised_least_squares():
    family = NoiseFamily(red_noises(12, 60)[::4], SEEN, REGRESSORS, 12, True, SCALE)
    columns, series = np.random.default_rng(0).normal(size=(2, 60, 3))
    means, chances = [], softmax(family.log_evidence(family.squares(series)), axis=0)
    information, score, total = family.products(columns, series)
    free, volumes = REGRESSORS[SEEN], []
    for member, gram in enumerate(family.gram(columns)):
        index, drift = divmod(member, len(family.spreads))
        root = (family.columns * family.spreads[drift])[:, 2:]
        covariance = dense(family.models[index], SCALE) / family.units[index] ** 2 + root @ root.T
        inverse = np.linalg.inv(covariance[np.ix_(SEEN, SEEN)])
        known = free.T @ inverse @ free
        precision = inverse - inverse @ free @ np.linalg.solve(known, free.T @ inverse)
        x, y = columns[SEEN], series[SEEN]
        for fast, plain in [
            (gram, x.T @ precision @ x),
            (information[member], np.diag(x.T @ precision @ x)),
            (score[member], x.T @ precision @ y),
            (total[member], np.diag(y.T @ precision @ y)),
        ]:
            np.testing.assert_allclose(fast, plain, rtol=1e-6, atol=1e-7)
        volumes.append(np.linalg.slogdet(known)[1] - np.linalg.slogdet(inverse)[1])
        level = REGRESSORS @ np.linalg.solve(known, free.T @ inverse @ y)
        means.append(chances[member] * (level + root @ root[SEEN].T @ precision @ y))
    np.testing.assert_allclose(family.background(series.T).T, sum(means), atol=1e-6)
    assert np.ptp(family.log_determinant - volumes) < 1e-6


def test_the_nugget_of_smoothed_series_is_what_dithering_adds_on_average():
    given = red_noises(12, 60, 3)[::4], SEEN, REGRESSORS, 12, True, SCALE
    plain, smoothed = NoiseFamily(*given), NoiseFamily(*given, smoothed=3)
    rng = np.random.default_rng(0)
    series = rng.normal(size=(60, 1))
    apart = series[SEEN][6:] - series[SEEN][:-6]
    size = np.sqrt(SMOOTHED_NUGGET * np.sum(apart**2) / (2 * SEEN.sum()))
    dithered = plain.squares(series + size * rng.normal(size=(60, 4000))).mean(axis=1)
    added = smoothed.squares(series) - plain.squares(series)
    np.testing.assert_allclose(added[:, 0], dithered - plain.squares(series)[:, 0], rtol=0.1)


def context(series, start, **more):
    one = panel(series[None], places(1), drifts=more.pop("drifts", True))
    return NoiseContext(one, np.isfinite(series), start, **more)


def test_a_forecast_under_one_model_is_ordinary_kriging():
    model, series = RedWhite(5, 0.4), np.random.default_rng(1).normal(size=60)
    noise = context(series, 48, drifts=False, models=[model], seasonal_scale=SCALE)
    mean = np.isin(STEPS, [48, 49, 50]) / 3
    found = forecast(noise, series, Knowledge(), mean[:, None])
    covariance = dense(model, SCALE)
    system = np.pad(covariance[:48, :48], (0, 1), constant_values=1)
    system[-1, -1] = 0
    solved = np.linalg.solve(system, target := np.append(covariance[:48] @ mean, 1))
    scatter = series[:48] @ np.linalg.solve(system, np.append(series[:48], 0))[:48] / 47
    assert found.departure[0] == pytest.approx(mean @ series - solved[:48] @ series[:48])
    assert found.error[0] ** 2 == pytest.approx(
        scatter * (mean @ covariance @ mean - solved @ target)
    )


def test_a_forecast_covers_an_event_of_any_size_and_never_sees_it():
    rng, steps, covered = np.random.default_rng(2), np.arange(120), []
    root, mean = np.linalg.cholesky(dense(RedWhite(4, 0.3), np.ones(120))), (steps >= 100) / 20
    for _ in range(100):
        quiet = root @ rng.standard_normal(120) + 0.02 * steps
        found = forecast(context(quiet, 96), quiet + 50 * (steps >= 96), Knowledge(), mean[:, None])
        covered.append(found.interval[1, 0] < 50 < found.interval[2, 0])
    # Three standard errors of a share of 0.95.
    assert np.mean(covered) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 100)
    without = forecast(context(quiet, 96), quiet, Knowledge(), mean[:, None])
    np.testing.assert_allclose(found.expected, without.expected)


def test_too_little_quiet_time_gives_no_forecast():
    series = np.random.default_rng(0).normal(size=60)
    assert np.isnan(forecast(context(series, 3), series, Knowledge(), np.ones((60, 1))).departure)


def test_a_stormy_season_is_found_and_an_even_year_is_left_alone():
    rng, seen = np.random.default_rng(3), np.ones(480, bool)
    true = np.tile(SCALE, 8)
    stormy, even = (seasonal_scale(rng.normal(size=(40, 480)) * own, seen, 12) for own in (true, 1))
    assert abs(stormy.mean(axis=0) - true).max() < 0.15
    assert abs(even - 1).mean() < 0.03


def test_each_event_has_the_steps_before_the_next():
    one = panel(np.ones((1, 200)), places(1))
    starts = list(range(20, 200, 20))
    assert np.flatnonzero(steps_for(one, starts, 40))[[0, -1]].tolist() == [0, 59]
    assert np.flatnonzero(steps_for(one, starts, 180))[[0, -1]].tolist() == [40, 199]


def test_gaps_are_drawn_from_the_other_places_and_data_are_kept():
    rng = np.random.default_rng(4)
    whole = rng.normal(size=60) + 0.1 * rng.normal(size=(12, 60))
    gaps = rng.random(whole.shape) < 0.1
    gappy = panel(np.where(gaps, np.nan, whole), places(12))
    drawn = np.array(list(islice(imputations(gappy, gappy.seen, None, rng), 20)))
    np.testing.assert_array_equal(drawn[:, ~gaps], np.tile(whole[~gaps], (20, 1)))
    assert np.std(drawn[:, gaps].mean(axis=0) - whole[gaps]) < 0.25
    assert 0.05 < drawn[:, gaps].std(axis=0).mean() < 0.25
