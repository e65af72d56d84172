"""The paragraph for a paper is true to each fit."""

from importlib.metadata import version

import numpy as np
import pytest
import xarray as xr

from tests.report.records import EVENT, SINCE, fit, pulse, record
from tests.saved.make import FOLDER


def test_it_names_the_data_preprocessing_event_drivers_model_seed_and_version(tmp_path):
    index = SINCE.copy(data=np.random.default_rng(1).normal(size=SINCE.size))
    data = (record(2 * pulse()) + 10)[3:]
    anomalies = data.cpd.preprocess(EVENT, transform="log", detrend=False)
    result = anomalies.cpd.fit(12, covariates={"ENSO": index}, lags=2, seed=1, progress=False)
    text = result.cpd.methods()
    for phrase in (
        "3 latitudes from 40°S to 40°N, over the 177 months from 1980-04 to 1994-12",
        "logarithms",
        "from 1990-01 on with its origin at 12°N",
        "ENSO at lags of 0 to 2 months",
        f"xr-changepoint {version('xr-changepoint')}, with random seed 1.",
        "\nVecchia",
    ):
        assert phrase in text
    assert "drift" not in text and "trend" not in text
    result.to_netcdf(tmp_path / "result.nc")
    assert xr.load_dataset(tmp_path / "result.nc").cpd.methods() == text


def test_one_series_has_no_neighbours_or_chains_and_one_place_of_a_field_has():
    data = record(2 * pulse())
    text = fit(data.isel(lat=0)).cpd.methods()
    assert "Bayes factor" in text and "Vecchia" not in text and "Markov" not in text
    assert "Vecchia" in fit(data).isel(lat=0).cpd.methods()


def test_an_assumed_course_and_a_window_are_stated():
    data = record(2 * pulse()).isel(lat=0)
    assert "assumed" not in fit(data).cpd.methods()
    text = fit(data, response="pulse", window=("1989-11", "1990-03")).cpd.methods()
    assert "assumed to fade" in text and "sought from 1989-11 to 1990-03" in text


def test_scans_that_differ_are_each_described_and_claim_no_more_than_they_did():
    scans = [record(pulse()).cpd.scan(method) for method in ("ar1", "bic")]
    text = xr.concat(scans, "run", data_vars="all", coords="all").cpd.methods()
    first, second = text.split("For run=1")
    assert "AR(1)" in first and "independent noise" in second and text.count("We analysed") == 1
    assert "Bayes factor" not in text and "References" not in text


@pytest.mark.parametrize("name", ["v1", "v2", "v3", "v3_log", "v3_events"])
def test_an_old_result_is_not_said_to_have_todays_methods(name):
    result = xr.load_dataset(FOLDER / f"result_{name}.nc")
    assert "Vecchia" not in result.cpd.methods()
    assert ("Markov" in result.cpd.methods()) == ("_" not in name)
    assert len(result.cpd.summary().details().to_dataframe())
