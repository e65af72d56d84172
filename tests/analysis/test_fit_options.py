import numpy as np
import pytest
import xarray as xr

import xr_changepoint as xcp
from tests.analysis.quick import assert_same_draws
from tests.factory import EVENT, EVENT_STEP
from tests.fits import QUIET, anomalies, assert_finds_the_event, evidence, field, fit
from xr_changepoint.analysis.options import Options
from xr_changepoint.analysis.read import read


@pytest.fixture(scope="module")
def result():
    return fit(anomalies(), (90, 0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"origin": (10, 89.9)}, "outside the domain.*Give an origin|did you mean"),
        ({"origin": (19, 123.4)}, r"swapped.*\(123.4, 19\)"),
        ({"origin": "atlantis"}, "not a known event.*pinatubo"),
        ({"origin": (1, 2, 3)}, r"must be one place.*\(lon, lat\)"),
        ({"response": "ramp"}, "'step', 'pulse'; got 'ramp'"),
        ({"variance": "more"}, "'increase'.*got 'more'"),
        ({"noise": "spectral"}, "got 'spectral'.*Leave it out"),
        ({"model": "free"}, "'default', 'paper'; got 'free'"),
        ({"model": "default", "variance": "auto"}, "belong to the paper's model"),
        ({"model": "paper", "response": "pulse"}, "any response but a step"),
        ({"response": np.zeros_like}, "response"),
        ({"baseline": None}, "'free', 'fixed'; got None"),
        ({"scheduler": "mpi"}, "'threads'.*got 'mpi'"),
        ({"operator": "sparse"}, "'dense', 'fft'; got 'sparse'"),
        ({"slope": "no"}, "True or False"),
        ({"chains": 0}, "chains must be a whole number from 1"),
        ({"draws": 10.5}, "draws must be a whole number"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"recovery_fraction": 25}, "between 0 and 1"),
        ({"checkpoint": True}, "path of a file"),
        ({"priors": {"no_change": 0.1}}, "xcp.Priors"),
        ({"priors": xcp.Priors(tau0=[1, 1])}, "one weight for each step"),
        ({"priors": xcp.Priors(fixed={"tau0": 3})}, "Widen the window"),
        ({"window": "1991"}, "pair of dates"),
        ({"window": ("1993", "1992")}, "earlier date first"),
        ({"window": ("2001", "2002")}, "outside the record.*1986-01 to 1995-12"),
        ({"time": "when"}, "when"),
    ],
)
def test_a_bad_option_fails_before_sampling(options, message, no_sampling):
    with pytest.raises(xcp.InputError, match=message):
        anomalies(n_lat=5).cpd.fit(**QUIET | options)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data.isel(time=0, drop=True), "time"),
        (lambda data: data.isel(time=slice(62, 68)), "6 steps.*longer period"),
        (lambda data: data.isel(time=slice(58, 72)), "too few.*longer period"),
        (lambda data: data.isel(time=slice(0, 48)), "event in 1991-06.*window="),
        (lambda data: data.where(False), "all missing or constant"),
        (lambda data: data.copy(data=np.ones(data.shape)), "all missing or constant"),
        (lambda data: data.isel(time=[0, *range(120)]), "1986-01"),
    ],
)
def test_bad_data_fail_before_sampling(spoil, message, no_sampling):
    with pytest.raises(xcp.InputError, match=message):
        fit(spoil(anomalies()))


def test_the_input_is_never_modified():
    raw = field(missing=0.05)
    raw_before = raw.copy(deep=True)
    data = raw.cpd.preprocess(EVENT)
    before = data.copy(deep=True)
    fit(data, (90, 0)).observed.values[:] = 0
    data.cpd.scan()
    raw.cpd.zonal_mean()
    raw.cpd.placebo(EVENT, dates=1, **QUIET)
    xr.testing.assert_identical(data, before)
    xr.testing.assert_identical(raw, raw_before)


def test_sizes_come_back_in_the_units_of_each_place():
    factor = xr.DataArray([0.5, 1, 2], dims="lat")
    result = fit((field() * factor).cpd.preprocess(EVENT, detrend=False))
    assert_finds_the_event(result.assign(peak=result.peak / factor))


def test_after_a_log_the_effect_is_in_the_inputs_units():
    raw = np.exp((field() - 280) / 40)
    result = fit(raw.cpd.preprocess(EVENT, transform="log", detrend=False))
    added = raw - np.exp((field(shift=0) - 280) / 40)
    np.testing.assert_allclose(result.peak, added.max("time"), rtol=0.25)


def test_constant_places_are_masked_with_a_warning_at_the_callers_line():
    raw = field()
    raw[:, 0, 0] = 280
    with pytest.warns(xcp.ChangepointWarning, match="constant") as caught:
        raw.cpd.preprocess(EVENT)
        result = raw.cpd.fit(baseline="free", **QUIET)
    assert [warning.filename for warning in caught if "constant" in str(warning)] == [__file__] * 2
    assert result.tau.isnull().sum() == result.tau[0, 0].isnull() == 1


def test_data_that_are_not_anomalies_get_a_warning():
    raw = field()
    with pytest.warns(xcp.ChangepointWarning, match="do not look like anomalies"):
        read(raw - 2 * raw.lat, Options())


def test_the_recorded_seed_repeats_a_fit_and_another_does_not(result, afresh):
    first = fit(anomalies(), (90, 0), seed=None)
    assert_same_draws(fit(anomalies(), (90, 0), seed=first.attrs["seed"]), first)
    assert not first.peak_upper.equals(result.peak_upper)


def test_weights_on_the_start_and_on_no_change_replace_the_defaults():
    quiet = anomalies(shift=0)
    result = fit(quiet, priors=xcp.Priors(no_change=0, tau0=np.arange(120) == 80))
    assert result.p_any_change == 1
    assert result.p_onset[:80].sum() == 0
    assert evidence(quiet, priors=xcp.Priors(no_change=1 - 1e-9))[0].probability < 0.5


def test_the_window_holds_against_the_data():
    result = fit(anomalies(), window=("1992-01", "1992-06"))
    assert result.p_onset.sel(time=slice(None, "1991-12")).sum() == 0


@pytest.mark.parametrize(("event", "first"), [(EVENT, "1991-06"), (None, "1986-02")])
def test_only_a_given_event_narrows_the_default_window(event, first):
    result = fit(field().cpd.preprocess(event))
    assert (result.attrs["window_first"], result.attrs["window_last"]) == (first, "1995-12")
    assert (result.tau == EVENT_STEP).all()


def named_origin(data):
    return read(data.cpd.preprocess("pinatubo"), Options()).slices[()].events[0].origin


def test_a_named_event_is_the_origin_on_a_grid_and_on_latitudes():
    result = fit(field().cpd.preprocess("pinatubo"))
    assert (result.origin_lon, result.origin_lat) == (90, 0)
    assert named_origin(field("zonal"))[1] == 0 and named_origin(field("stations")) is None


def test_a_named_event_outside_the_grid_is_no_origin():
    regional = field().assign_coords(lon=[0, 5, 10, 15]).cpd.preprocess("pinatubo")
    with pytest.warns(xcp.ChangepointWarning, match="outside this grid"):
        assert fit(regional).origin_lat.isnull()


def test_options_that_had_no_effect_are_recorded(result):
    idle = fit(anomalies(), (90, 0), slope=False, warmup=500)
    assert (result.attrs["unused_options"], idle.attrs["unused_options"]) == ("", "slope, warmup")
    np.testing.assert_array_equal(idle.effect_upper, result.effect_upper)


@pytest.mark.parametrize("response", ["pulse", lambda age: np.exp(-age / 10)], ids=["name", "own"])
def test_a_response_goes_to_the_default_with_a_control_or_levels_too(response):
    against = field().cpd.fit_against(field(shift=0, seed=1), EVENT, response=response, **QUIET)
    height = xr.DataArray([0.0, 1.0], dims="z", attrs={"units": "km", "positive": "up"})
    levels = field("zonal", members=2).rename(member="z").assign_coords(z=height)
    stacked = fit(levels.cpd.preprocess(EVENT, detrend=False), response=response, vertical="z")
    for result in (against, stacked):
        assert result.attrs["model"] == "default"
        assert_finds_the_event(result)
