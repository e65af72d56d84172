import numpy as np
import pytest
import xarray as xr

from tests.result import made_up
from tests.result.fitted import fit_on
from tests.result.made_up import make_result
from xr_changepoint.errors import InputError
from xr_changepoint.result import regional_mean


@pytest.fixture(scope="module")
def result():
    return fit_on(masked={"lat": 3, "lon": [4, 5]})


def test_mean_and_interval_match_a_plain_weighted_mean_of_each_draw(result):
    weights = np.cos(np.deg2rad(result.lat)) * result.tau.notnull()
    for name, side in {"south": result.lat < 0, "north": result.lat > 0}.items():
        draws = result.shift_draws.fillna(0).weighted(weights * side).mean(["lat", "lon"])
        got = regional_mean(result).sel(region=name)
        np.testing.assert_allclose(
            [got.mean_shift, got.mean_shift_lower, got.mean_shift_upper],
            [draws.mean(), *draws.quantile([0.025, 0.975])],
            rtol=1e-5,
        )
        signal = (result.signal * result.scale).weighted(weights * side).mean(["lat", "lon"])
        np.testing.assert_allclose(got.signal, signal, atol=1e-5)


def test_places_without_a_change_count_as_zero_and_empty_bands_are_missing():
    means = regional_mean(make_result(masked=[40, 41]), [-90, -60, -40, 60])
    assert means.region.values.tolist() == ["90°S–60°S", "60°S–40°S", "40°S–60°N"]
    np.testing.assert_array_equal(means.p_change, [np.nan, 0, 1])
    np.testing.assert_array_equal(means.mean_shift[:2], [np.nan, 0])
    assert means.n_places.values.tolist() == [0, 12, 58]


def test_equator_is_shared_between_the_hemispheres():
    result = fit_on(made_up.grid(lat=[-60.0, -10, 0, 10, 60]))
    halves, whole = (regional_mean(result, name).mean_shift for name in ("hemispheres", "globe"))
    assert float(halves.mean()) == pytest.approx(whole.item(), rel=1e-6)


def test_repeated_longitude_counts_once():
    twice = make_result(made_up.grid(lat=made_up.LAT, lon=np.arange(0.0, 361, 30)))
    means = [regional_mean(r).mean_shift_upper for r in (twice, make_result())]
    np.testing.assert_allclose(*means, rtol=1e-6)


def test_masks_are_matched_by_label(result):
    north = regional_mean(result).mean_shift.sel(region="north").item()
    mask = (result.lat > 0)[::-1]
    assert regional_mean(result, mask).mean_shift.item() == pytest.approx(north)
    named = regional_mean(result, {"a": mask * xr.ones_like(result.lon, bool), "b": ~mask})
    assert named.mean_shift.sel(region="a") == pytest.approx(north)
    assert regional_mean(result.sel(lat=slice(0, 90)), "globe").mean_shift == pytest.approx(north)


@pytest.mark.parametrize(
    "regions",
    [
        "tropics",
        [20, -20],
        [0],
        [0, 180],
        ["a", "b"],
        [70, 80],
        {},
        {"a": [1]},
        xr.DataArray([True], dims="other"),
        xr.DataArray([True], {"lat": [10.0]}),
        xr.DataArray(np.arange(6), {"lat": made_up.LAT}),
    ],
)
def test_bad_regions_are_refused(result, regions):
    with pytest.raises(InputError):
        regional_mean(result, regions)
