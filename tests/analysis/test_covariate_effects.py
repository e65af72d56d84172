import numpy as np
import pytest
import xarray as xr

import xr_changepoint as xcp
from tests.analysis.quick import QUICK, unconverged
from tests.factory import EVENT, EVENT_STEP
from tests.fits import anomalies, assert_finds_the_event, field, fit

pytestmark = unconverged
models = pytest.mark.parametrize("model", [{}, QUICK], ids=["default", "paper"])


def index(name="enso", seed=1, units="K"):
    values = np.random.default_rng(seed).normal(25, 2, 120)
    return xr.DataArray(values, {"time": field().time}, name=name, attrs={"units": units})


def pattern(seed=2):
    return (
        field().isel(time=0, drop=True).copy(data=np.random.default_rng(seed).normal(size=(3, 4)))
    )


@models
def test_maps_come_back_in_physical_units(model):
    series = xr.Dataset({"enso": index(), "qbo": index(seed=3, units="m s-1")})
    truth = xr.concat([pattern(2), pattern(4)], "covariate") / 4
    sizes = [1, 1, 1] if model else [0.25, 1, 0.5]  # The paper's noise is alike everywhere.
    raw = field(noise=sizes, decay=np.inf if model else 10)
    raw.values += (truth[0] * series.enso + truth[1] * series.qbo).transpose(*raw.dims).values
    result = fit(raw.cpd.preprocess(EVENT, detrend=False), covariates=series, **model)
    assert result.covariate.values.tolist() == ["enso", "qbo"]
    assert result.covariate_effect_units.values.tolist() == ["K per K", "K per m s-1"]
    # Each latitude's noise, over about 105 free steps of a series with a standard deviation of 2.
    error = xr.DataArray(sizes, dims="lat") / (2 * np.sqrt(105))
    np.testing.assert_allclose((result.covariate_effect - truth) / error, 0, atol=4)
    width = result.covariate_effect_upper - result.covariate_effect_lower
    assert 0.6 < (width / (3.92 * error)).mean() < 1.6
    assert (result.tau == EVENT_STEP).all()


@models
def test_a_covariate_explains_away_an_event_that_it_mimics(model):
    mimic = index() / 4 + 6 * (np.arange(120) >= EVENT_STEP) * np.exp(
        (EVENT_STEP - np.arange(120)) / 10
    )
    raw = field(shift=0)
    raw.values += ((1 + pattern() / 5) * mimic).transpose(*raw.dims).values
    data = raw.cpd.preprocess(EVENT, detrend=False)
    assert fit(data, **model).p_any_change > 0.95
    explained = fit(data, covariates=mimic, **model | {"draws": 60})
    # The data say little of a change in their last steps, whose chance stays near its prior.
    assert explained.p_any_change < 0.95
    assert explained.p_onset.sel(time=slice(EVENT, "1992-05")).sum("time").max() < 0.1


def test_an_idle_covariate_leaves_the_event_alone():
    assert_finds_the_event(fit(anomalies(), covariates=index().to_series()))


def test_under_a_fixed_baseline_a_covariate_is_zero_where_the_anomalies_are():
    result = fit(anomalies("zonal"), covariates=index() + np.arange(120), baseline="fixed")
    assert abs(result.regressors.sel(regressor=0)[:EVENT_STEP].mean()) < 1e-9


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: x[:100], "enso"),
        (lambda x: x.where(x.time != x.time[7]), "1986-08"),
        (lambda x: x.resample(time="YS").mean(), "enso"),
        (lambda x: x * 0, "constant"),
        (lambda x: {"a": x, "b": 2 * x}, "'b'"),
        (lambda x: x.copy(data=np.cos(np.arange(120) * np.pi / 6)), "seasonal=None"),
    ],
    ids=["short", "gap", "annual", "constant", "repeated", "seasonal"],
)
def test_an_unusable_covariate_fails_before_sampling(spoil, message, no_sampling):
    with pytest.raises(xcp.InputError, match=message):
        fit(anomalies(), covariates=spoil(index()))
