"""The paragraph for a paper is true to each fit."""

from importlib.metadata import version

import numpy as np
import pytest
import xarray as xr

import xr_changepoint as xcp
from tests import fits
from tests.result import fitted, made_up
from tests.saved.make import FOLDER


@pytest.fixture(scope="module")
def data():
    return fitted.record(made_up.zonal()) + 10


def test_it_names_the_data_preprocessing_event_drivers_model_seed_and_version(data, tmp_path):
    index = xr.DataArray(
        np.random.default_rng(1).normal(size=72), {"time": made_up.months(72, "1988")}
    )
    anomalies = data.cpd.preprocess(
        "1991-01", transform="log", seasonal="climatology", detrend=False
    )
    priors = xcp.Priors(no_change=0.9)
    result = fits.fit(anomalies, 12, covariates={"ENSO": index}, lags=2, priors=priors)
    text = result.cpd.methods()
    for phrase in (
        "6 latitudes from 75°S to 75°N, over the 60 months from 1989-01 to 1993-12",
        "logarithms and removed the level and the mean seasonal cycle, as",
        "from 1991-01 on with its origin at 12°N",
        "ENSO at lags of 0 to 2 months",
        "Gaussian process regression",
        "priors were replaced for no_change.",
        f"xr-changepoint {version('xr-changepoint')}, with random seed 1.",
        "References\nShi-Jun",
    ):
        assert phrase in text
    assert "drift" not in text and "Markov" not in text
    result.to_netcdf(tmp_path / "result.nc")
    assert xr.load_dataset(tmp_path / "result.nc").cpd.methods() == text


def test_fits_that_differ_are_each_described():
    stuck = made_up.make_result(edit=lambda fit, *_: fit.problems.append("R-hat is 2."))
    runs = xr.concat([made_up.make_result(), stuck], "run", data_vars="all")
    before, after = runs.cpd.methods().split("For run=1, onsets")
    assert "Each run was analysed separately" in before and "which converged" in before
    assert "did NOT converge" in after and "Gaussian" not in before + after


def test_a_control_and_joint_levels_are_named(data):
    quiet = [fitted.record(made_up.zonal(), size=0, seed=seed) + 10 for seed in (1, 2)]
    levels, control = (
        xr.concat(own, "plev").assign_coords(plev=[50, 100]) for own in ([data, data], quiet)
    )
    text = levels.cpd.fit_against(control, "1991-01", vertical="plev", **fits.QUIET).cpd.methods()
    assert "control of one run of 60 months" in text and "2 levels of plev" in text
    assert "from the baseline" not in text


def test_a_scan_claims_no_more_than_it_did(data):
    text = data.cpd.scan().cpd.methods()
    assert "scanned on its own" in text and "Bayes factor" not in text and "References" not in text


@pytest.mark.parametrize("number", [1, 2])
def test_an_old_result_is_not_said_to_have_todays_methods(number):
    text = xr.load_dataset(FOLDER / f"result_v{number}.nc").cpd.methods()
    assert "Simulated temperature" in text and "Vovk" not in text
