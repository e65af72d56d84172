"""After concat, where and merge, each fit in a result still reads as it did on its own."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

from tests.analysis.quick import QUICK
from tests.factory import make_field
from tests.result import made_up
from tests.result.fitted import fit_on
from tests.saved.make import FOLDER
from xr_changepoint import ChangepointWarning, ConvergenceWarning, InputError
from xr_changepoint.result import posterior, regional_mean, summary
from xr_changepoint.scan import scan

pytestmark = pytest.mark.filterwarnings("error::xr_changepoint.ChangepointWarning")

LAT, LON = [-60.0, -10, 10, 30], [0.0, 120, 240]
JOIN = {"join": "outer", "data_vars": "all"}


def result(time=None, lat=LAT, units="K", converged=True, **options):
    """A default fit, or else one of the paper's model that is cut short."""
    data = made_up.grid(time, lat=lat, lon=LON).assign_attrs(units=units)
    if converged:
        return fit_on(data, origin=(120, lat[-1]), **options)
    with pytest.warns(ConvergenceWarning):
        return fit_on(data, origin=(120, lat[-1]), **QUICK | {"response": "pulse"} | options)


@pytest.fixture(scope="module")
def one():
    return result()


def findings(one):
    return [section.findings for section in summary(one).sections]


def globe(one):
    return regional_mean(one, "globe").mean_shift.values.squeeze(-1)


def draw(one):
    plt.close(one.cpd.plot.overview())


def test_joined_results_keep_their_own_facts(tmp_path):
    parts = [result(), result(converged=False, seed=1)]
    joined = xr.concat(parts, "run", **JOIN)
    joined.to_netcdf(tmp_path / "joined.nc")
    for whole in (joined, xr.load_dataset(tmp_path / "joined.nc")):
        assert findings(whole) == [findings(part)[0] for part in parts]
        np.testing.assert_allclose(globe(whole), [globe(part) for part in parts])
    second = joined.isel(run=1)
    assert findings(second)[0][0].startswith("NOT CONVERGED")
    xr.testing.assert_equal(posterior(second), posterior(parts[1]))
    draw(second)


def test_joined_results_may_differ_in_dates_places_and_units():
    parts = [result(), result(made_up.months(48, "1980-01"), LAT[1:], "m", seed=1)]
    joined = xr.concat(parts, "run", **JOIN)
    with pytest.warns(ChangepointWarning, match="differ in units"):
        assert findings(joined) == [findings(part)[0] for part in parts]
    draw(joined.isel(run=1))


def test_stations_fitted_one_by_one_stay_separate_fits():
    parts = [made_up.make_result(made_up.stations().isel(site=i), seed=i) for i in range(2)]
    joined = xr.concat(parts, "site", **JOIN, coords="all")
    assert findings(joined) == [findings(part)[0] for part in parts]


@pytest.mark.parametrize("drop", [False, True])
def test_a_mask_is_like_a_selection(drop):
    whole = result(covariates={"enso": "K"})
    masked, selected = whole.where(whole.lat > 0, drop=drop), whole.sel(lat=[10, 30])
    assert findings(masked) == findings(selected)
    xr.testing.assert_allclose(regional_mean(masked).mean_shift, regional_mean(selected).mean_shift)
    xr.testing.assert_equal(posterior(masked), posterior(whole))
    patchy = whole.where((whole.mean_shift > 1) & (whole.lon != 120), drop=drop)
    assert f"of {int(patchy.tau.count())} places" in findings(patchy)[0][0]
    draw(patchy)


def test_masks_on_members_and_on_everything():
    both = made_up.make_ensemble().isel(lon=[0, 4], joint_draw=slice(10), draw=slice(10))
    assert findings(both.where(both.converged == 1)) == [
        findings(both)[0],
        ["No place was fitted."],
    ]
    assert findings(both.where(both.lat > 0)) == findings(both.sel(lat=slice(0, None)))
    assert findings(result().where(lambda r: r.lat > 99)) == [["No place was fitted."]]


def test_a_merge_with_other_data_changes_nothing(one):
    wider = made_up.grid(made_up.months(80, "1988-01"), lat=[*LAT, 50], lon=LON).to_dataset()
    for parts in ([one, wider], [wider.assign_attrs(title="another"), one]):
        merged = xr.merge(parts, join="outer", compat="no_conflicts")
        assert findings(merged) == findings(one)
        np.testing.assert_allclose(globe(merged.sel(time=one.time)), globe(one))
    draw(merged)


def test_a_result_cut_up_and_put_together_is_itself(one):
    for data_vars in ("all", "minimal"):
        halves = [one.isel(lat=[0]), one.isel(lat=[1, 2, 3])]
        again = xr.concat(halves, "lat", data_vars=data_vars, compat="override", coords="minimal")
        assert repr(summary(again)) == repr(summary(one))


def test_regions_fitted_separately_make_one_map_with_true_areas():
    south, north = (
        result(lat=[-50.0, -30, -10]),
        result(lat=[10.0, 30, 50], converged=False, seed=1),
    )
    joined = xr.concat([south, north], "lat", **JOIN)
    assert findings(joined)[0][0].startswith("NOT CONVERGED")
    shifts = (
        joined.shift_draws.isel(joint_draw=slice(int(north.n_joint_draws)))
        .fillna(0)
        .mean(["joint_draw", "lon"])
    )
    expected = shifts.weighted(np.cos(np.deg2rad(joined.lat))).mean()
    np.testing.assert_allclose(globe(joined), expected, rtol=1e-4)
    draw(joined)
    with pytest.raises(InputError, match="data_vars='all'"):
        options = {"data_vars": "minimal", "compat": "override", "coords": "minimal"}
        summary(xr.concat([south, north], "lat", **options))
    with pytest.raises(InputError, match="differ in response"):
        step = result(lat=[0.0, 10], converged=False, response="step")
        summary(xr.concat([south, step], "lat", **JOIN))


def test_scans_of_regions_join_unless_their_units_differ():
    data = make_field()
    parts = [scan(data.isel(lat=[0])), scan(data.isel(lat=[1, 2, 3]))]
    assert findings(xr.concat(parts, "lat", **JOIN)) == findings(scan(data))
    other = scan(data.isel(lat=[0]).assign_attrs(units="m"))
    with pytest.raises(InputError, match="differ in units"):
        draw(xr.concat([other, parts[1]], "lat", **JOIN))


def test_what_breaks_the_count_of_steps_is_refused(one):
    with pytest.raises(InputError, match="masked or joined along time"):
        summary(one.where(one.observed > 0))
    with pytest.raises(InputError, match="cut or reordered in time"):
        summary(xr.concat([one, one], "run").isel(time=slice(30)))


def test_format_1_can_be_masked_and_warns_when_joined():
    old = xr.load_dataset(FOLDER / "result_v1.nc")
    assert findings(old.where(old.lat >= 0)) == findings(old.sel(lat=[0, 10]))
    with pytest.warns(ChangepointWarning, match="first one's attributes"):
        summary(xr.concat([old, old], "run"))
