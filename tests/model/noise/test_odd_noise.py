"""Records that were smoothed or summed, or whose noise grows, through the accessor."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import xr_changepoint as xcp

STEPS, EVENT = 192, 120

pytestmark = pytest.mark.filterwarnings("ignore::xr_changepoint.ChangepointWarning")


@pytest.fixture(scope="module")
def zonal(data_dir):
    return xcp.tutorial.open_dataset("control").tas.mean("lon").isel(lat=slice(2, -2)).load()


def fit(data, width, size, center=True):
    age = data.time.copy(data=np.arange(STEPS) - EVENT)
    pulse = size * (age >= 0) * np.exp(-abs(age) / 18)
    smooth = (data + pulse).rolling(time=width, center=center).mean()
    return smooth.cpd.preprocess(data.time.values[EVENT]).cpd.fit(seed=0, progress=False)


def windows(record, count):
    firsts = np.linspace(0, len(record) - STEPS, count).astype(int)
    return [record[first : first + STEPS] for first in firsts]


@pytest.mark.parametrize("width", [12, 13])
def test_a_years_running_mean_of_noise_is_no_event_but_that_of_a_pulse_is(zonal, width):
    assert sum(fit(one, width, 0).p_any_change > 0.95 for one in windows(zonal, 10)) <= 1
    assert fit(zonal[:STEPS], width, -1.5).p_any_change > 0.95


@pytest.mark.parametrize(("center", "shown"), [(True, 0.16), (False, 0)])
def test_only_a_centred_mean_shows_the_effect_before_its_date(zonal, center, shown):
    results = [fit(window, 5, 0.4, center) for window in windows(zonal, 6)]
    assert "smoothed over about 5 steps" in str(results[0].cpd.summary())
    early = [result.effect[EVENT - 1].mean() for result in results]
    assert np.median(early) == pytest.approx(shown, abs=0.06)


def anomalies_of(record):
    return (record.groupby("time.month") - record.groupby("time.month").mean()).drop_vars("month")


def false_alarms(records):
    anomalies = (one.cpd.preprocess(one.time.values[EVENT]) for one in records)
    return sum(one.cpd.fit(seed=0, progress=False).p_any_change > 0.95 for one in anomalies)


def test_noise_through_a_low_pass_filter_is_no_event(zonal):
    smooth = zonal.copy(data=gaussian_filter1d(zonal.values, 3, axis=0))
    assert false_alarms(windows(smooth, 8)) <= 1


def test_months_interpolated_from_years_are_no_event(zonal):
    anomalies = anomalies_of(zonal).assign_coords(time=np.arange(len(zonal)))
    months = anomalies.coarsen(time=12).mean().interp(time=anomalies.time)[6:-6]
    assert false_alarms(windows(months.assign_coords(time=zonal.time[6:-6]), 6)) <= 1


def test_a_running_total_of_noise_is_no_event(data_dir):
    box = xcp.tutorial.open_dataset("control").tas[:, 7:12, 18:26:2].load()
    assert false_alarms(windows(anomalies_of(box).cumsum("time"), 6)) == 0


def test_noise_that_doubles_is_no_event(zonal):
    louder = 1 + (np.arange(STEPS) >= EVENT - 6)[:, None]
    assert false_alarms([one * louder for one in windows(anomalies_of(zonal), 8)]) <= 1
