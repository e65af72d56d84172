"""The options that ask for the paper's model, and `compare`."""

from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import xr_changepoint as xcp
from tests.analysis.quick import (
    QUICK,
    SHIFT,
    anomalies,
    assert_finds_the_step,
    field,
    fit,
    unconverged,
)
from tests.factory import EVENT, EVENT_STEP
from xr_changepoint.analysis.options import Options
from xr_changepoint.model import default
from xr_changepoint.paper.posterior import lowest_dic

pytestmark = unconverged


def test_sizes_come_back_in_the_units_of_each_place():
    factor = xr.DataArray([1e-3, 1, 1e3], dims="lat")
    result = fit((field() * factor).cpd.preprocess(EVENT, detrend=False))
    assert_finds_the_step(result.assign(mean_shift=result.mean_shift / factor))


def test_sizes_are_log_ratios_after_a_log():
    result = fit(np.exp(field() / 10).cpd.preprocess(EVENT, transform="log", detrend=False))
    assert_finds_the_step(result.assign(mean_shift=result.mean_shift * 10))


def test_an_unconverged_fit_warns_at_the_callers_line_and_says_so():
    with pytest.warns(xcp.ConvergenceWarning, match="Raise draws") as caught:
        result = anomalies().cpd.fit(**QUICK)
    assert result.attrs["converged"] == 0
    assert caught[0].filename == __file__


@pytest.fixture(scope="module")
def noisier():
    """Noise whose standard deviation grows fivefold, with no change in the mean."""
    data = field(shift=0, n_steps=90)
    values = np.random.default_rng(0).normal(size=data.shape)
    values[EVENT_STEP:] *= 5
    return data.copy(data=values)


def test_auto_picks_a_plain_increase_in_variance(noisier):
    result = fit(noisier, variance="auto")
    assert result.attrs["variance"] == "increase"
    assert result.attrs["dic"] == result.attrs["dic_increase"] < result.attrs["dic_equal"]
    assert abs(result.tau.median() - EVENT_STEP) <= 1


@pytest.mark.parametrize(("gap", "doubted"), [(5, True), (500, False)])
def test_auto_doubts_its_choice_beside_a_close_unconverged_rival(gap, doubted):
    best = SimpleNamespace(attrs={"variance": "equal", "dic": 0, "dic_mcse": 0}, problems=[])
    rival = SimpleNamespace(
        attrs={"variance": "increase", "dic": gap, "dic_mcse": 0}, problems=["Stuck."]
    )
    assert lowest_dic([rival, best]) is best
    assert bool(best.problems) == doubted


def test_compare_picks_it_too_and_agrees_with_fit(noisier):
    table = noisier.cpd.compare(**QUICK)
    assert table.variance.values.tolist() == ["equal", "increase", "decrease"]
    assert table.delta_dic.sel(model="step, increase") == 0
    assert table.dic.sel(model="step, equal") == fit(noisier).attrs["dic"]
    assert table.converged.values.tolist() == [0, 0, 0]


def test_compare_keeps_members():
    table = anomalies("zonal", members=2).cpd.compare(variance=["equal", "decrease"], **QUICK)
    assert table.dic.dims == ("member", "model")
    assert table.delta_dic.min("model").values.tolist() == [0, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variance": "auto"}, "other than 'auto'"),
        ({"response": []}, "at least one response"),
        ({"response": ["step", "pulse"]}, "only response is 'step'"),
        ({"response": None}, "got None"),
        ({"variance": ["equal", "up"]}, "got 'up'"),
        ({"darws": 10}, "'draws'.*got 'darws'"),
        ({}, "'model'.*Rename"),
    ],
)
def test_compare_refuses_bad_input(options, message, no_sampling):
    with pytest.raises(xcp.InputError, match=message):
        anomalies(members=2).rename(member="model").cpd.compare(**options)


def test_a_prior_on_the_shift_replaces_the_default():
    result = fit(anomalies(), priors=xcp.Priors(gamma0=xcp.Normal(SHIFT - 2, 0.001)))
    assert abs(result.parameters.sel(parameter="gamma0", statistic="mean") - (SHIFT - 2)) < 0.005


def test_the_window_holds_against_the_data():
    start = fit(anomalies(), window=("1992-01", "1992-06")).cpd.posterior().tau0
    assert ((start >= 72) & (start <= 77)).all()


def test_the_papers_model_is_the_manuals_long_call_and_needs_nothing_of_the_default(monkeypatch):
    for name in ("evidence", "fit"):
        monkeypatch.setattr(default, name, lambda *_: pytest.fail("it was not needed"))
    weak, uniform = anomalies(shift=0.3), xcp.Priors(no_change="uniform")
    spelled = fit(weak, model=None, response="step", noise="separable", priors=uniform)
    xr.testing.assert_equal(*(one.reset_coords(drop=True) for one in (fit(weak), spelled)))
    assert spelled.attrs["model"] == "paper" and "log_bayes_factor" not in spelled


def test_a_further_option_changes_only_itself():
    options = Options(model="paper", priors=xcp.Priors(gamma0=xcp.Normal(0, 1)))
    assert (options.priors.no_change, options.resolution) == ("uniform", "full")
    coarse = fit(anomalies(n_lat=6, n_lon=8), resolution=90)
    assert coarse.attrs["resolution"] != "full"
    assert_finds_the_step(coarse)


def test_variance_alone_has_the_defaults_verdict_which_finds_a_change_in_variance(noisier):
    result = fit(noisier, model=None, variance="increase")
    assert result.attrs["model"] == "paper"
    assert result.p_any_change > 0.95 and result.log_bayes_factor > 3
    assert abs(result.tau.median() - EVENT_STEP) <= 1


@pytest.mark.filterwarnings("error")
def test_variance_alone_finds_nothing_in_noise_that_wanders_and_has_the_same_variables(noisier):
    shocks = np.random.default_rng(0).normal(size=noisier.shape)
    red = noisier.copy(data=lfilter([1], [1, -0.8], shocks, axis=0) * [[1], [3], [9]])
    sceptical = {"priors": xcp.Priors(no_change=0.95), "scheduler": "synchronous"}
    result = red.cpd.fit(variance="increase", seed=0, progress=False, **sceptical)
    assert result.log_bayes_factor < 3 and (result.effect == 0).all()
    with pytest.warns(xcp.ConvergenceWarning):
        assert set(result) == set(fit(noisier, model=None, variance="increase"))


def test_each_of_several_events_has_its_own_step():
    raw = field()
    raw[30:] -= 8
    result = fit(raw.cpd.preprocess(["1988-07", EVENT], detrend=False))
    assert (result.tau == xr.DataArray([30, EVENT_STEP], dims="event")).all()
    np.testing.assert_allclose(result.mean_shift.mean(["lat", "lon"]), [-8, SHIFT], atol=0.7)
    assert result.cpd.residuals().std() < 1.2


def test_a_lagged_covariate_has_its_effect_and_its_weights():
    raw = field()
    time = xr.date_range("1985-01", periods=132, freq="MS")
    index = xr.DataArray(np.random.default_rng(1).normal(size=132), {"time": time})
    raw += 1.5 * index.shift(time=1).sel(time=raw.time) + 0.5 * index.sel(time=raw.time)
    data = raw.cpd.preprocess(EVENT, seasonal="climatology", detrend=False)
    result = fit(data, covariates={"index": index}, lags=1, baseline="free")
    assert result.covariate_effect.mean() == pytest.approx(2, abs=0.2)
    np.testing.assert_allclose(result.lag_weight.squeeze(), [0.25, 0.75], atol=0.07)


@pytest.mark.parametrize("seed", range(3))
def test_a_rise_in_variance_that_spreads_slowly_is_found(seed):
    sim = xcp.simulate(shift=0, variance_change=3, seed=seed)
    result = fit(sim.y, (sim.origin_lon, sim.origin_lat), model=None, variance="increase")
    assert result.p_any_change > 0.95


def test_allowing_a_change_in_variance_does_not_lose_a_clear_step():
    sim = xcp.simulate(shift=4, lat=[0, 10, 20], lon=[0], seed=1)
    result = fit(sim.y, variance="increase", chains=1, warmup=60)
    np.testing.assert_allclose(result.tau, sim.tau, atol=1)
