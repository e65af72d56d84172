"""A result holds what it takes to rebuild the data and their background."""

import numpy as np
import pytest
import xarray as xr

from tests.saved.make import FOLDER
from xr_changepoint import InputError
from xr_changepoint.result.input_units import in_input_units, listed_steps, regressors_of
from xr_changepoint.result.layout import Member

STEPS = np.arange(240)
NORMAL = 20 + 4 * np.sin(2 * np.pi * STEPS / 12) + 0.01 * STEPS
STARTS, EVENTS = [84, 168], ["1987-01", "1994-01"]
PULSES = [np.where(start <= STEPS, 15 * np.exp((start - STEPS) / 6), 0) for start in STARTS]


def record(noise=0.03, pulses=PULSES):
    """Noise in proportion to the level, with a mean of zero."""
    noise = noise * np.array([0.4, 1, 0.6, 1.2])[:, None]
    shocks = np.random.default_rng(0).normal(-(noise**2) / 2, noise, (len(STEPS), 4, 6))
    values = NORMAL[:, None, None] * np.exp(shocks) + sum(pulses)[:, None, None]
    values[30:33, 1, 2] = np.nan
    dates = xr.date_range("1980-01", periods=len(STEPS), freq="MS")
    coords = {"time": dates, "lat": [-15, -5, 5, 15], "lon": np.arange(6) * 10}
    return xr.DataArray(values, coords, attrs={"units": "K"})


def by_cell(array):
    return array.transpose("lat", "lon", "time").values.reshape(-1, len(STEPS))


@pytest.mark.parametrize(
    ("transform", "resolution"), [(None, "full"), ("log", "full"), ("log", 20)]
)
def test_one_of_two_events_gives_the_data_the_background_and_the_other(transform, resolution):
    raw = record()
    anomalies = raw.cpd.preprocess(EVENTS, transform=transform)
    result = anomalies.cpd.fit(resolution=resolution, seed=0, progress=False)
    for name in ("observed", "fitted", "whitened", "removed", "fitted_background", "regressors"):
        assert "event" not in result[name].dims
    member = Member(result.sel(event=EVENTS[1]))
    data, background, others = in_input_units(member)
    np.testing.assert_allclose(data, by_cell(raw), rtol=1e-5)
    np.testing.assert_allclose(background.mean(axis=0), NORMAL, atol=0.5)
    np.testing.assert_allclose(others.mean(axis=0), PULSES[0], atol=1)
    np.testing.assert_allclose(by_cell(result.cpd.background()), background, rtol=1e-6)
    assert result.cpd.background().units == "K"
    assert listed_steps(member) == STARTS
    assert regressors_of(member).shape[0] == len(STEPS)
    assert (member.number("drifts"), member.text("transform")) == (1, transform or "none")


@pytest.mark.parametrize("resolution", ["full", 20])
def test_after_a_log_the_background_is_the_mean(resolution):
    # The median lies 9% below the mean, whose error over the record is 0.7%.
    anomalies = record(0.5, PULSES[1:]).cpd.preprocess(EVENTS[1], transform="log")
    result = anomalies.cpd.fit(resolution=resolution, seed=0, progress=False)
    assert result.cpd.background().mean() == pytest.approx(NORMAL.mean(), rel=0.04)


def test_data_that_were_never_preprocessed_come_back_as_they_were():
    given = record(pulses=PULSES[1:]) - NORMAL[:, None, None]
    result = given.cpd.fit(seed=0, progress=False)
    assert not result.removed.any()
    np.testing.assert_array_equal(in_input_units(Member(result)).data, by_cell(given))


@pytest.mark.parametrize("version", [1, 2])
def test_an_earlier_format_gives_anomalies(version):
    result = xr.load_dataset(FOLDER / f"result_v{version}.nc")
    member = Member(result)
    data, background, others = in_input_units(member)
    np.testing.assert_allclose(data, member.values("observed") * member.values("scale")[:, None])
    assert np.abs(background).mean() < 2
    assert not others.any()
    with pytest.raises(InputError, match="before format 3"):
        result.cpd.background()
