"""The cycle and the trend that are removed, and what must not leak into them."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from statsmodels.tsa.seasonal import STL

from tests.factory import EVENT, EVENT_STEP, make_field
from xr_changepoint.core.least_squares import masked_fit
from xr_changepoint.prepare import preprocess, read_record

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
STEPS = np.arange(120)
MONTHS = xr.date_range("1986-01", periods=120, freq="MS")


def noise(count=300):
    return np.random.default_rng(0).normal(size=(count, 120))


def removed(values, event=EVENT, **options):
    data = xr.DataArray(values, {"member": range(len(values)), "time": MONTHS})
    return read_record(preprocess(data, event, transform=None, **options)).removed.values


@pytest.mark.parametrize("n_gappy", [2, 30])
def test_weighted_fits_are_numpys_least_squares(n_gappy):
    rng, values = np.random.default_rng(1), noise(40)
    columns, weights = rng.normal(size=(120, 5)), np.tile(rng.uniform(0.5, 2, 120), (40, 1))
    weights[:n_gappy] *= rng.choice([0, 0.3, 1], (n_gappy, 120))
    plain = [
        np.linalg.lstsq(columns * root[:, None], row * root)[0]
        for row, root in zip(values, np.sqrt(weights), strict=True)
    ]
    found = masked_fit(np.where(weights, values, np.nan), columns, weights)
    np.testing.assert_allclose(found, plain, atol=1e-9)


@pytest.mark.parametrize("seasonal", ["regression", "stl"])
def test_a_large_event_stays_out_of_the_cycle(seasonal):
    age = (STEPS - EVENT_STEP).clip(0)
    pulse = 60 * (1 - np.exp(-age / 1.5)) * np.exp(-age / 10)
    # No cycle is present, so the mean over series is what leaked.
    leak = removed(noise() + pulse, seasonal=seasonal, detrend=False).mean(axis=0)
    assert leak.std() < STL(pulse, 12, seasonal=1201, seasonal_deg=0).fit().seasonal.std() / 5


def test_without_an_effect_the_years_after_the_event_count_too():
    pooled, alone = (
        removed(noise(), seasonal=s, detrend=False) for s in ("regression", "climatology")
    )
    assert pooled.var(axis=1).mean() < 0.65 * alone.var(axis=1).mean()


def test_stl_is_close_to_statsmodels_on_one_stretch():
    values = noise(3).cumsum(axis=1)
    cycle = removed(values, "1995-12", seasonal="stl", detrend=False)[:, :119]
    plain = [STL(row[:119], 12, seasonal=1201, seasonal_deg=0).fit().seasonal for row in values]
    assert np.std(np.diff(cycle - plain)) < 0.05 * np.std(np.diff(plain))


def test_a_cycle_on_a_line_is_recovered_through_gaps():
    truth = np.sin(2 * np.pi * STEPS / 12) + 0.05 * STEPS
    values = np.where(noise(20) > 1, np.nan, truth + (STEPS >= EVENT_STEP))
    np.testing.assert_allclose(removed(values), np.tile(truth, (20, 1)), atol=1e-6)


def test_the_trend_is_removed_exactly_where_scipy_finds_it_significant():
    values, significant = np.where(noise(100)[::-1] > 1.3, np.nan, noise(100) + 0.015 * STEPS), []
    for row, fit in zip(values, removed(values, seasonal=None), strict=True):
        kept = np.flatnonzero(np.isfinite(row[:EVENT_STEP]))
        line = stats.linregress(kept, row[kept])
        significant.append(line.pvalue < 0.05)
        expected = line.intercept + line.slope * STEPS if significant[-1] else row[kept].mean()
        np.testing.assert_allclose(fit, expected, atol=1e-7)
    assert 0 < sum(significant) < 100


@pytest.mark.parametrize("seasonal", ["regression", "stl", "climatology", None])
@pytest.mark.parametrize("steps", [[0], [30], [64], [65], [119], [10, 41, 90]])
def test_a_wild_value_is_kept_and_moves_the_climate_no_more_than_a_gap(steps, seasonal):
    wild = 280 + noise(10) + 0.03 * STEPS + bool(seasonal) * 5 * np.cos(np.pi * STEPS / 6)
    gappy = wild.copy()
    wild[:, steps], gappy[:, steps] = [0, 400, 100][: len(steps)], np.nan
    found, expected = (removed(one, seasonal=seasonal, detrend=True) for one in (wild, gappy))
    np.testing.assert_allclose(found, expected, atol=0.05)


def test_a_monsoons_wet_months_are_not_wild():
    wet = np.isin(STEPS % 12, [6, 7])
    values = np.where(wet, 300 + 80 * noise(50), 2 + 0.5 * noise(50))
    plain = values[:, :EVENT_STEP][:, STEPS[:EVENT_STEP] % 12 == 6].mean(axis=1)
    found = removed(values, seasonal="climatology", detrend=False)[:, 6]
    assert np.isclose(found, plain).mean() > 0.9


def flow():
    return make_field("single").copy(data=np.exp(2 + 0.7 * noise(1)[0]))


@pytest.mark.parametrize("step", [20, 100])
@pytest.mark.parametrize("value", [1e-9, 3e5])
def test_one_wild_value_does_not_decide_the_log(value, step):
    for data, transform in ((flow(), "log"), (make_field("single"), "none")):
        data[step] = value
        assert data.cpd.preprocess(EVENT).cpd_transform == transform


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("zeros", [slice(66, 67), slice(100, 103)])
def test_zeros_that_may_be_the_event_rule_a_log_out(zeros, lazy, monkeypatch):
    monkeypatch.setattr("xr_changepoint.prepare.chunks._MAX_SERIES", 16)
    data = np.exp((make_field(n_lat=8) - 280) / 3)
    assert data.cpd.preprocess(EVENT).cpd_transform == "log"
    for place in (1, 2):
        stopped = data.copy()
        stopped[zeros, 0, place] = 0
        assert (stopped.chunk(lat=2) if lazy else stopped).cpd.preprocess(EVENT).notnull().all()


def test_a_flow_that_stops_is_found():
    data = flow()
    data[EVENT_STEP : EVENT_STEP + 18] = 0
    result = data.cpd.preprocess(EVENT).cpd.fit(seed=0, progress=False)
    assert result.transform == "none" and result.peak < -4
