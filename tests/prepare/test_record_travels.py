import numpy as np
import pytest
import xarray as xr

from tests.factory import CALENDARS, EVENT, make_field, month_stamps
from xr_changepoint.errors import ChangepointWarning, InputError
from xr_changepoint.labels import read_field
from xr_changepoint.prepare import RecordedEvent, preprocess, read_record

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")


def settings_of(data):
    return {k: v for k, v in vars(read_record(data)).items() if k not in ("scale", "removed")}


def reopened(data, store, folder):
    if store == "netcdf":
        data.to_netcdf(folder / "anomalies.nc")
        return xr.load_dataarray(folder / "anomalies.nc")
    data.to_zarr(folder / "anomalies.zarr")
    return xr.open_dataarray(folder / "anomalies.zarr", engine="zarr", chunks={})


@pytest.mark.parametrize("store", ["netcdf", "zarr"])
@pytest.mark.parametrize("calendar", [None, *CALENDARS])
def test_the_record_and_the_bounds_survive_saving(calendar, store, tmp_path):
    data = make_field(calendar=calendar, stamp="next month", absent=[9], chunks={"lat": 3})
    bounds = month_stamps(calendar=calendar)[1].drop_isel(time=9)
    anomalies = preprocess(data, "Pinatubo", detrend=True, seasonal=None, bounds=bounds)
    again = reopened(anomalies, store, tmp_path)
    assert settings_of(again) == {
        **{"transform": None, "units": "K", "long_name": "Air temperature", "event": "pinatubo"},
        **{"event_name": "pinatubo", "baseline_end": "1991-06", "seasonal": None, "detrend": True},
        **{
            "events": (RecordedEvent("pinatubo", "pinatubo"),),
            "several": False,
            "standardised": True,
        },
    }
    np.testing.assert_array_equal(again, anomalies)
    xr.testing.assert_equal(read_record(again).scale, read_record(anomalies).scale)
    np.testing.assert_array_equal(read_record(again).removed, read_record(anomalies).removed)
    assert read_field(again[5:]).time.label(0) == "1986-06"


@pytest.mark.parametrize("store", ["netcdf", "zarr"])
@pytest.mark.parametrize("event", [0.0, 65, None, [65, 10], [20]])
def test_a_nameless_series_on_step_numbers_survives_saving(event, store, tmp_path):
    data = xr.DataArray(make_field("single", shift=30).values, {"n": np.arange(120) - 40})
    anomalies = preprocess(data, event, time="n")
    again = reopened(anomalies, store, tmp_path)
    assert settings_of(again) == settings_of(anomalies)
    earliest = min(event) if isinstance(event, list) else event
    assert (read_record(again).event, read_field(again).time.dim) == (earliest, "n")


def test_selection_cuts_the_scale_with_the_values():
    anomalies = preprocess(make_field(members=2), EVENT)
    place = {"member": 1, "lat": [3, 1], "lon": 2}
    cut = anomalies.isel(place).sel(time=slice("1992", None))
    xr.testing.assert_equal(read_record(cut).scale, read_record(anomalies).scale.isel(place))


def test_reading_the_record_leaves_the_array_as_it_was():
    anomalies = preprocess(make_field(), EVENT)
    original = anomalies.copy(deep=True)
    read_record(anomalies), read_field(anomalies).values()
    xr.testing.assert_identical(anomalies, original)


def test_arithmetic_that_drops_attributes_keeps_the_record():
    anomalies = preprocess(make_field(), EVENT)
    with xr.set_options(keep_attrs=False):
        assert settings_of(anomalies + 0) == settings_of(anomalies)
        with pytest.warns(ChangepointWarning, match="no attributes"):
            assert settings_of(anomalies + 0.5) == settings_of(anomalies)


def test_an_average_of_anomalies_claims_no_physical_units():
    averaged = preprocess(make_field(), EVENT, transform="log").mean("lon", keep_attrs=True)
    with pytest.warns(ChangepointWarning, match="lost their scale"):
        record = read_record(averaged)
    assert (record.scale, record.units, record.transform) == (1, "1", None)


def test_neighbours_in_a_dataset_do_not_borrow_a_record():
    ds = make_field().to_dataset()
    ds["first"] = preprocess(ds.tas, EVENT)
    ds["other"] = preprocess(make_field(seed=1).rename("ts"), EVENT)
    assert read_record(ds.tas) is None
    expected = read_record(preprocess(make_field(seed=1), EVENT)).scale
    xr.testing.assert_equal(read_record(ds.other).scale, expected)
    ds["second"] = preprocess(make_field(seed=2), EVENT)
    with pytest.raises(InputError, match="belongs to other anomalies"):
        for name in ("first", "second"):
            read_record(ds[name])


def test_outputs_built_from_anomalies_do_not_inherit_the_scale():
    restored = read_field(preprocess(make_field(), EVENT)).restore(np.zeros(24))
    assert set(restored.coords) == {"lat", "lon"}


def test_repeating_on_anomalies_is_repeating_on_the_original():
    data = make_field()
    anomalies = preprocess(data, EVENT, transform="log", detrend=True)
    options = read_record(anomalies).options
    twice, once = (preprocess(array[:60], "1989-01", **options) for array in (anomalies, data))
    xr.testing.assert_allclose(twice, once, atol=1e-6)
    assert settings_of(twice) == settings_of(once)


def test_a_newer_format_is_refused():
    with pytest.raises(InputError, match="Upgrade"):
        read_record(preprocess(make_field(), EVENT).assign_attrs(cpd_format_version=3))


def test_xarray_plots_anomalies():
    import matplotlib.pyplot as plt

    mesh = preprocess(make_field(), EVENT).isel(time=70).plot(ax=plt.figure().gca())
    plt.close(mesh.figure)
    assert mesh.axes.get_title() == "time = 1991-11-01"
