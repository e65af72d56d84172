import numpy as np
import pytest
from scipy import stats
from statsmodels.tsa.seasonal import STL

from xr_changepoint.prepare.regression import bridge_gaps
from xr_changepoint.prepare.season import StlSeason
from xr_changepoint.prepare.standardise import baseline_fit
from xr_changepoint.prepare.stl import Stl, cycle_basis, trend_window


def basis(n_steps, period=12):
    return cycle_basis(np.arange(n_steps) % period, period)


def statsmodels_stl(series, period):
    periodic = {"seasonal": 10**7 + 1, "seasonal_deg": 0, "trend": trend_window(period)}
    return STL(series, period, **periodic).fit(inner_iter=200)


@pytest.mark.parametrize(("n_steps", "period"), [(120, 12), (65, 12), (24, 12), (41, 4)])
def test_the_matrix_is_statsmodels_stl(n_steps, period):
    series = np.random.default_rng(0).normal(size=(3, n_steps)).cumsum(axis=1)
    stl = Stl(basis(n_steps, period), period)
    cycle = stl.cycle(series)
    plain = [statsmodels_stl(row, period) for row in series]
    np.testing.assert_allclose(cycle, [fit.seasonal for fit in plain], atol=1e-8)
    np.testing.assert_allclose(stl.trend(series - cycle), [fit.trend for fit in plain], atol=1e-8)
    unsplit = StlSeason(stl.basis, period, baseline_end=period)
    np.testing.assert_allclose(unsplit(series), cycle, atol=1e-8)


@pytest.mark.parametrize(("n_steps", "period"), [(4, 2), (157, 52), (1000, 365), (17521, 8760)])
def test_a_line_and_a_cycle_are_told_apart_at_any_step(n_steps, period):
    steps = np.arange(n_steps)
    line, cycle = 3 + steps[None] / period, np.cos(2 * np.pi * steps[None] / period)
    stl = Stl(basis(n_steps, period), period)
    np.testing.assert_allclose(stl.cycle(line + cycle), cycle, atol=1e-8)
    np.testing.assert_allclose(stl.trend(line), line, atol=1e-8)


def test_an_event_leaks_far_less_than_into_one_stl_across_it():
    noise = np.random.default_rng(0).normal(size=(200, 120))
    elapsed = (np.arange(120) - 65).clip(0)
    pulse = 60 * (1 - np.exp(-elapsed / 1.5)) * np.exp(-elapsed / 10)
    across = Stl(basis(120), 12).cycle(noise + pulse)
    split = StlSeason(basis(120), 12, 65)(noise + pulse)
    # No cycle is present, so the mean over series is what leaked.
    assert split.mean(axis=0).std() < across.mean(axis=0).std() / 5


def test_without_an_event_the_years_after_it_count_too():
    noise = np.random.default_rng(0).normal(size=(500, 120))
    baseline_only = Stl(basis(60), 12).cycle(noise[:, :60])
    assert StlSeason(basis(120), 12, 60)(noise).var() < 0.6 * baseline_only.var()


def test_a_cycle_on_a_line_is_recovered_through_gaps():
    cycle = np.sin(2 * np.pi * np.arange(120) / 12)
    series = np.tile(cycle + 0.05 * np.arange(120), (20, 1))
    series[:, 1:64][np.random.default_rng(0).random((20, 63)) < 0.15] = np.nan
    estimate = StlSeason(basis(120), 12, 65)(series)
    np.testing.assert_allclose(estimate, np.tile(cycle, (20, 1)), atol=1e-6)


def test_bridging_is_linear_interpolation():
    rng = np.random.default_rng(0)
    series = np.where(rng.random((30, 20)) < 0.4, np.nan, rng.normal(size=(30, 20)))
    steps = np.arange(20)
    plain = [np.interp(steps, steps[np.isfinite(row)], row[np.isfinite(row)]) for row in series]
    np.testing.assert_allclose(bridge_gaps(series), plain)


def test_the_trend_is_removed_exactly_where_scipy_finds_it_significant():
    rng = np.random.default_rng(0)
    steps = np.arange(60)
    series = rng.normal(size=(100, 60)) + 0.03 * steps
    series[rng.random(series.shape) < 0.1] = np.nan
    significant = []
    for row, fit in zip(series, baseline_fit(series, 40, "auto"), strict=True):
        kept = np.flatnonzero(np.isfinite(row[:40]))
        line = stats.linregress(kept, row[kept])
        significant.append(line.pvalue < 0.05)
        expected = line.intercept + line.slope * steps if significant[-1] else row[kept].mean()
        np.testing.assert_allclose(fit, expected, atol=1e-10)
    assert 0 < sum(significant) < 100
