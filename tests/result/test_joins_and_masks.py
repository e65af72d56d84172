"""After concat, where and merge, each fit in a result still reads as it did on its own."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

from tests import fits
from tests.analysis import quick
from xr_changepoint import ChangepointWarning, ConvergenceWarning, InputError
from xr_changepoint.result.member import Member

pytestmark = pytest.mark.filterwarnings("error::xr_changepoint.ChangepointWarning")

JOIN = {"join": "outer", "data_vars": "all", "coords": "different", "compat": "equals"}
FIRST_ONLY = {"coords": "minimal", "compat": "override"}


@pytest.fixture(scope="module")
def unconverged():
    with pytest.warns(ConvergenceWarning):
        return quick.fit(quick.anomalies())


def findings(result):
    return [section.findings for section in result.cpd.summary().sections]


def assert_reads_as(joined, dim, parts):
    assert len(findings(joined)) == len(parts)
    for index, part in enumerate(parts):
        assert findings(joined.isel({dim: index})) == findings(part)


def globe(result):
    return result.cpd.regional_mean("globe").peak.values.squeeze(-1)


def draw(result):
    plt.close(result.cpd.plot.overview())


@pytest.mark.parametrize("dim", ["run", "model"])
def test_joined_results_keep_their_own_facts(result, unconverged, dim, tmp_path):
    parts = [result, unconverged]
    joined = xr.concat(parts, xr.DataArray(["a", "b"], dims=dim, name=dim), **JOIN)
    joined.to_netcdf(tmp_path / "joined.nc")
    joined = xr.load_dataset(tmp_path / "joined.nc")
    assert joined.converged.values.tolist() == [1, 0]
    assert_reads_as(joined, dim, parts)
    np.testing.assert_allclose(globe(joined), [globe(part) for part in parts])
    xr.testing.assert_equal(joined.isel({dim: 1}).cpd.posterior(), unconverged.cpd.posterior())


def test_maps_of_one_model_origin_and_seed_make_one_dataset(result):
    other = fits.fit(fits.anomalies(seed=1, decay=np.inf), (90, 0))
    assert other.response != result.response
    both = xr.Dataset({"first": result.peak, "second": other.peak})
    np.testing.assert_array_equal(both.second, other.peak)


def test_one_of_several_fits_can_be_masked():
    one = fits.fit(fits.anomalies("zonal", members=2)).sel(member=1)
    assert findings(one.where(one.lat >= 0)) == findings(one.isel(lat=[1, 2]))


def test_a_join_that_kept_only_the_first_ones_facts_is_refused(result):
    other = fits.fit(fits.anomalies(seed=1, decay=np.inf), (90, 0))
    joined = xr.concat([result, other], "run", data_vars="all", **FIRST_ONLY)
    with pytest.raises(InputError, match="only the first one's facts"):
        joined.isel(run=1).cpd.summary()


def test_joined_results_may_differ_in_dates_places_and_units(result):
    raw = fits.field(n_steps=96).isel(lat=[1, 2], time=slice(12, None)).assign_attrs(units="m")
    parts = [result, fits.fit(raw.cpd.preprocess(fits.EVENT))]
    joined = xr.concat(parts, "run", **JOIN)
    with pytest.warns(ChangepointWarning, match="differ in units"):
        assert_reads_as(joined, "run", parts)
        effect = joined.cpd.regional_mean("globe").effect.isel(run=1).dropna("time")
    np.testing.assert_allclose(effect, parts[1].cpd.regional_mean("globe").effect, atol=1e-5)
    assert Member(joined.isel(run=1)).units("integrated_effect") == "m months"
    draw(joined.isel(run=1))


@pytest.mark.parametrize("coords", ["different", "all"])
def test_stations_fitted_one_by_one_stay_separate_fits(coords):
    parts = [fits.fit(fits.anomalies("stations").isel(station=k)) for k in (0, 5)]
    joined = xr.concat(parts, "station", **JOIN | {"coords": coords})
    assert_reads_as(joined, "station", parts)


@pytest.mark.parametrize("drop", [False, True])
def test_a_mask_is_like_a_selection(result, drop):
    masked, selected = result.where(result.lat >= 0, drop=drop), result.isel(lat=[1, 2])
    assert findings(masked) == findings(selected)
    np.testing.assert_allclose(globe(masked), globe(selected), rtol=1e-4)
    draw(result.where((result.peak > result.peak.min()) & (result.lon != 180), drop=drop))


def test_masks_on_members_and_on_everything(result, unconverged):
    both = xr.concat([result, unconverged], "run", **JOIN)
    nothing = findings(result.where(result.lat > 99))
    assert findings(both.where(both.converged == 1)) == findings(result) + nothing
    assert not Member(result.where(result.lat > 99)).valid.any()


def test_a_merge_with_other_data_changes_nothing(result):
    wider = fits.field(n_steps=132, n_lat=5).to_dataset().assign_attrs(title="another")
    for parts in ([result, wider], [wider, result]):
        merged = xr.merge(parts, join="outer", compat="no_conflicts")
        assert findings(merged) == findings(result)
        np.testing.assert_allclose(globe(merged), globe(result), rtol=1e-4)
    draw(merged)


@pytest.mark.parametrize("how", [JOIN, JOIN | {"coords": "all"}, {"data_vars": "minimal"}])
def test_a_result_cut_up_and_put_together_is_itself(result, how):
    again = xr.concat([result.isel(lat=[0]), result.isel(lat=[1, 2])], "lat", **FIRST_ONLY | how)
    assert str(again.cpd.summary()) == str(result.cpd.summary())


def test_regions_fitted_separately_make_one_map_with_true_areas():
    raw = fits.field(n_lat=5)
    south, north = (raw.isel(lat=rows).cpd.preprocess(fits.EVENT) for rows in ([0, 1], [2, 3, 4]))
    parts = [fits.fit(south), fits.fit(north)]
    joined = xr.concat(parts, "lat", **JOIN)
    means = joined.cpd.regional_mean("globe")
    expected = raw.weighted(np.cos(np.deg2rad(raw.lat))).mean(["lat", "lon"])
    np.testing.assert_allclose(means.observed[0], expected, atol=1e-3)
    assert "effect" not in means and len(findings(joined)) == 1
    draw(joined)
    with pytest.raises(InputError, match="data_vars='all'"):
        xr.concat(parts, "lat", data_vars="minimal", **FIRST_ONLY).cpd.summary()
    lasting = fits.field(n_lat=5, decay=np.inf).isel(lat=[2, 3, 4]).cpd.preprocess(fits.EVENT)
    with pytest.raises(InputError, match="differ in response"):
        xr.concat([parts[0], fits.fit(lasting)], "lat", **JOIN).cpd.summary()


def test_scans_of_regions_join_unless_their_units_differ():
    data = quick.field()
    parts = [data.isel(lat=[0]).cpd.scan(), data.isel(lat=[1, 2]).cpd.scan()]
    assert findings(xr.concat(parts, "lat", **JOIN)) == findings(data.cpd.scan())
    other = data.isel(lat=[0]).assign_attrs(units="m").cpd.scan()
    with pytest.raises(InputError, match="differ in units"):
        Member(xr.concat([other, parts[1]], "lat", **JOIN))
