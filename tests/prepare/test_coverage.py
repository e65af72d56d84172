"""A change of coverage is no change, in zonal means, blocks and pooled members."""

import numpy as np
import pytest
import xarray as xr

from tests.factory import EVENT, EVENT_STEP, make_field
from xr_changepoint.analysis.options import Options
from xr_changepoint.analysis.read import read

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
EARLY = xr.DataArray(np.arange(120) < EVENT_STEP, dims="time")


def unlike(data, dim):
    """Each entry along `dim` with a level and a cycle of its own."""
    number = xr.Variable(dim, np.arange(data.sizes[dim]))
    return data + (number * (15 + 3 * np.cos(np.pi * data.time.dt.month.variable / 6))).T


def losing(data, dim):
    return data.where((data[dim] != data[dim][1]) | (data.time < data.time[EVENT_STEP]))


def panel(data, **options):
    return read(data, Options(**options)).slices[()].panel


@pytest.mark.parametrize("chunks", [None, {"time": 40, "lat": 1, "lon": 4}])
@pytest.mark.parametrize("bands", [None, 2])
def test_a_zonal_mean_keeps_the_event_and_gains_nothing_from_gaps(bands, chunks):
    whole = unlike(make_field(noise=0, decay=20), "lon")
    gappy = losing(whole, "lon").where(make_field(missing=0.2).notnull())
    found = (gappy.chunk(chunks) if chunks else gappy).cpd.zonal_mean(bands)
    assert found.notnull().mean() > 0.99 and bool(found.chunks) == bool(chunks)
    xr.testing.assert_allclose(found, whole.cpd.zonal_mean(bands).where(found.notnull()))


def test_a_zonal_mean_with_gaps_is_the_least_squares_one():
    data = make_field(missing=0.3).isel(lat=[0, 1]).assign_coords(time=np.arange(120))
    values = data.values[:, 0]
    step, cell = np.nonzero(np.isfinite(values))
    columns = np.hstack([np.eye(120)[step], np.eye(6)[cell]])
    effects = np.linalg.lstsq(columns, values[step, cell])[0]
    found = data.cpd.zonal_mean()[:, 0]
    np.testing.assert_allclose(found[step], effects[step] + effects[120:].mean())


@pytest.mark.parametrize("preprocessed", [False, True])
def test_pooled_members_that_stop_leave_no_step(preprocessed):
    whole = unlike(make_field("zonal", members=3, noise=0.01), "member")
    pair = [whole, losing(whole, "member")]
    pair = [one.cpd.preprocess(EVENT, detrend=False) if preprocessed else one for one in pair]
    full, partial = (panel(one, pool="member", baseline="free").values for one in pair)
    steps = (partial - full)[:, -48:].mean(axis=1) - (partial - full)[:, :48].mean(axis=1)
    np.testing.assert_allclose(steps, 0, atol=0.01)


@pytest.mark.filterwarnings("ignore::xr_changepoint.ChangepointWarning")
@pytest.mark.parametrize("first_year", [1986, 1850])
@pytest.mark.parametrize("stops", [0, 1])
def test_members_that_stop_leave_no_step_against_a_control(stops, first_year):
    runs = [
        unlike(make_field("zonal", members=3, noise=0.01, shift=0, seed=k, first_year=y), "member")
        for k, y in enumerate((1986, first_year))
    ]
    runs[stops] = runs[stops].where((runs[stops].member != runs[stops].member[0]) | EARLY)
    result = runs[0].cpd.fit_against(runs[1], EVENT, pool="member", seed=0, progress=False)
    assert result.p_any_change < 0.95
    np.testing.assert_allclose(result.observed - result.background, 0, atol=0.1)


def test_unlike_members_that_stop_do_not_hide_an_effect():
    data, control = (make_field("zonal", members=3, shift=2 - 2 * k, seed=k) for k in (0, 1))
    widths = []
    for runs in ((data, control), (unlike(data, "member"), unlike(control, "member"))):
        stopped = runs[0].where((data.member != data.member[0]) | EARLY)
        result = stopped.cpd.fit_against(runs[1], EVENT, pool="member", seed=0, progress=False)
        mean = result.cpd.regional_mean("globe", ("1992", "1995"))
        assert result.p_any_change > 0.99 and mean.mean_effect_lower < 2 < mean.mean_effect_upper
        widths.append((mean.mean_effect_upper - mean.mean_effect_lower).item())
    assert widths[1] == pytest.approx(widths[0], rel=0.2)


@pytest.mark.parametrize("preprocessed", [False, True])
def test_a_block_that_loses_a_cell_does_not_jump(preprocessed):
    data = make_field(n_lon=12, shift=0, noise=0.01)
    data = losing(data + 15 * (data.lon % 60 > 0), "lon")
    data = data.cpd.preprocess(EVENT) if preprocessed else data
    values = panel(data, resolution=60, baseline="free").values
    assert len(values) < 48
    np.testing.assert_allclose(values[:, -48:].mean(axis=1), values[:, :48].mean(axis=1), atol=0.1)


@pytest.mark.parametrize("name", ["cell_area", "areacella"])
@pytest.mark.parametrize("bands", [None, [-90, -20, 90]])
def test_declared_areas_weight_a_zonal_mean_and_travel_on(bands, name):
    data = make_field()
    area = xr.Variable(("lat", "lon"), np.random.default_rng(0).uniform(1, 9, (4, 6)))
    data = data.assign_coords({name: area})
    mean = data.cpd.zonal_mean(bands)
    expected = data.weighted(data[name]).mean(["lat", "lon"])
    np.testing.assert_allclose(mean.weighted(mean.cell_area).mean("lat"), expected)
    shares = panel(mean.cpd.preprocess(EVENT)).places.area
    np.testing.assert_allclose(shares / shares.sum(), mean.cell_area)


def test_declared_areas_travel_through_a_control():
    area = ("lat", [1.0, 1, 1, 7])
    data, control = (make_field("zonal", seed=seed, shift=0) for seed in (0, 1))
    result = data.assign_coords(cell_area=area).cpd.fit_against(control, seed=0, progress=False)
    np.testing.assert_allclose(result.cell_area / result.cell_area.sum(), [0.1, 0.1, 0.1, 0.7])
