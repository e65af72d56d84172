"""Records that are running means, through the accessor."""

import numpy as np
import pytest

import xr_changepoint as xcp

STEPS, EVENT = 192, 120

pytestmark = pytest.mark.filterwarnings("ignore::xr_changepoint.ChangepointWarning")


@pytest.fixture(scope="module")
def zonal(data_dir):
    return xcp.tutorial.open_dataset("control").tas.mean("lon").isel(lat=slice(2, -2)).load()


def probability(data, width, size):
    age = data.time.copy(data=np.arange(STEPS) - EVENT)
    pulse = size * (age >= 0) * np.exp(-abs(age) / 18)
    smooth = (data + pulse).rolling(time=width, center=True).mean()
    anomalies = smooth.cpd.preprocess(data.time.values[EVENT])
    return anomalies.cpd.fit(seed=0, progress=False).p_any_change.item()


@pytest.mark.parametrize("width", [12, 13])
def test_a_years_running_mean_of_noise_is_no_event_but_that_of_a_pulse_is(zonal, width):
    firsts = np.linspace(0, len(zonal) - STEPS, 10).astype(int)
    windows = [zonal[first : first + STEPS] for first in firsts]
    assert sum(probability(window, width, 0) > 0.95 for window in windows) <= 1
    assert probability(windows[0], width, -1.5) > 0.95
