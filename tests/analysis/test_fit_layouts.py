import numpy as np
import pytest
import xarray as xr

from tests.analysis import quick
from tests.analysis.quick import assert_same_draws, onset_days
from tests.factory import EVENT, EVENT_STEP, LAYOUTS
from tests.fits import anomalies, assert_finds_the_event, field, fit

ORIGIN = (270, 0)


def analyse(raw, origin=None):
    return fit(raw.cpd.preprocess(EVENT, detrend=False), origin)


@pytest.fixture(scope="module")
def clean():
    return fit(anomalies(), ORIGIN)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_is_fitted_on_its_own_coordinates(layout):
    raw = field(layout)
    result = analyse(raw, ORIGIN)
    assert_finds_the_event(result)
    assert result.effect.dims == raw.dims
    for name, coordinate in raw.coords.items():
        assert result.effect[name].variable.equals(coordinate.variable)


@quick.unconverged
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_papers_model_takes_every_layout_with_gaps(layout):
    raw = quick.field(layout)
    raw[10] = raw[(20, *[0] * (raw.ndim - 1))] = np.nan
    result = quick.fit(raw.cpd.preprocess(EVENT, detrend=False), ORIGIN)
    quick.assert_finds_the_step(result)
    assert (result.model, result.effect.dims) == ("paper", raw.dims)


@pytest.mark.parametrize(
    "coords",
    [
        {"lat": [-90, 0, 90]},
        {"lon": [170, 175, -180, -175]},
        {"lat": np.float32([0.1, 0.2, 0.3]), "lon": np.float32([179.8, 179.9, 180, 180.1])},
    ],
    ids=["poles", "dateline", "float32"],
)
def test_awkward_grids_are_fitted(coords):
    result = analyse(field().assign_coords(coords), (-180, 0.2))
    assert_finds_the_event(result)
    assert abs(result.origin_lon) == 180


def test_a_column_at_both_0_and_360_counts_once(clean):
    data = anomalies()
    wrapped = data.isel(lon=[0, 1, 2, 3, 0]).assign_coords(lon=[0, 90, 180, 270, 360])
    result = fit(wrapped, ORIGIN)
    np.testing.assert_array_equal(result.peak, clean.peak[:, [0, 1, 2, 3, 0]])


def test_two_stations_at_one_spot_keep_their_own_series():
    raw = field("stations").isel(station=[0, 5, 6, 11])
    raw = raw.assign_coords(lon=("station", [0, 90, 90, 270]))
    result = analyse(raw, (90, 0))
    assert_finds_the_event(result)
    assert (result.observed[:, 1] != result.observed[:, 2]).all()


def test_members_and_levels_are_fitted_as_if_alone():
    raw = field("zonal", members=2)
    raw = xr.concat([raw, raw.roll(time=3)], xr.DataArray([50, 30], dims="level", name="level"))
    data = raw.expand_dims(run=[7]).assign_coords(height=2.0).cpd.preprocess("1990-01")
    result = fit(data)
    assert dict(result.tau.sizes) == {"level": 2, "member": 2, "run": 1, "lat": 3}
    assert result.height == 2
    assert (result.tau.sel(level=50) == EVENT_STEP).all()
    assert (result.tau.sel(level=30) == EVENT_STEP + 3).all()
    alone = fit(data.sel(level=30, member=1))
    xr.testing.assert_equal(result.peak.sel(level=30, member=1), alone.peak)


def test_an_empty_member_is_masked():
    data = anomalies("zonal", members=2)
    result = fit(data.where(data.member == 1))
    assert result.tau.sel(member=0).isnull().all()
    assert_finds_the_event(result.sel(member=1))


@pytest.mark.parametrize("calendar", ["standard", "julian", "360_day"])
def test_every_calendar_gives_the_same_draws(calendar, clean):
    result = fit(anomalies(calendar=calendar, stamp="middle"), ORIGIN)
    np.testing.assert_array_equal(result.effect_weights, clean.effect_weights)
    assert (onset_days(result) == "1991-06-16").all()


def test_scattered_gaps_stay_gaps():
    raw = field(missing=0.1)
    raw[EVENT_STEP - 1 : EVENT_STEP + 1] = field()[EVENT_STEP - 1 : EVENT_STEP + 1]
    result = analyse(raw)
    assert_finds_the_event(result)
    np.testing.assert_array_equal(result.cpd.residuals().isnull(), raw.isnull())
    assert result.background.notnull().all()


def test_an_absent_month_is_an_empty_month():
    raw = field()
    raw[30] = np.nan
    result = analyse(field(absent=[30]))
    assert_finds_the_event(result)
    assert_same_draws(result, analyse(raw))


@quick.unconverged
def test_a_gap_at_the_onset_widens_its_interval_in_the_papers_model():
    raw = quick.field("zonal")
    raw[EVENT_STEP - 3 : EVENT_STEP + 3] = np.nan
    result = quick.fit(raw.cpd.preprocess("1990-06", detrend=False), draws=60)
    assert (result.tau_upper - result.tau_lower >= 2).all()
    assert ((result.tau_lower >= EVENT_STEP - 3) & (result.tau_upper <= EVENT_STEP + 3)).all()


def test_a_masked_origin_snaps_to_a_cell_with_data():
    raw = field()
    raw[:, 1, 1] = np.nan
    result = analyse(raw, (90, 10))
    assert (result.origin_lon, result.origin_lat) == (90, 45)
    np.testing.assert_array_equal(result.p_change.isnull(), raw.isnull().all("time"))


REARRANGEMENTS = {
    "transposed": lambda data: data.transpose("lon", "time", "lat"),
    "descending": lambda data: data.isel(lat=slice(None, None, -1)),
    "unsorted": lambda data: data.isel(lat=[1, 2, 0], time=np.roll(np.arange(120), 17)),
    "rolled": lambda data: data.roll(lon=2, roll_coords=True),
    "signed longitude": lambda data: data.assign_coords(lon=[0, 90, -180, -90]),
    "renamed": lambda data: data.rename(time="valid_time", lat="latitude", lon="longitude"),
    "a month a chunk": lambda data: data.chunk(time=1),
    "a cell a chunk": lambda data: data.chunk(lat=1, lon=1),
}


def tidy(array):
    names = {"latitude": "lat", "longitude": "lon"}
    array = array.rename({old: new for old, new in names.items() if old in array.dims})
    return array.assign_coords(lon=array.lon % 360).sortby(["lat", "lon"]).transpose("lat", "lon")


@pytest.mark.parametrize("rearrange", REARRANGEMENTS.values(), ids=REARRANGEMENTS)
def test_rearranged_anomalies_give_the_same_draws(rearrange, clean):
    result = fit(rearrange(anomalies()), (-90, 0))
    np.testing.assert_array_equal(result.effect_weights, clean.effect_weights)
    np.testing.assert_array_equal(tidy(result.peak), clean.peak)


def test_a_rearranged_lazy_file_gives_the_same_answer(clean):
    raw = field()
    for name in ("transposed", "unsorted", "rolled", "a month a chunk", "renamed"):
        raw = REARRANGEMENTS[name](raw)
    result = analyse(raw, ORIGIN)
    assert not result.chunks
    # Rounding in preprocessing may change the draws, so they need not be equal.
    np.testing.assert_array_equal(tidy(result.tau), clean.tau)
    peak = tidy(result.peak)
    assert ((clean.peak_lower < peak) & (peak < clean.peak_upper)).all()
