"""After an ordinary operation, anomalies give the right size in the units that they claim."""

import dask
import numpy as np
import pint
import pint_xarray  # noqa: F401  (registers the accessor)
import pytest
import xarray as xr

from tests.factory import EVENT, EVENT_STEP, make_field, month_stamps
from xr_changepoint import ChangepointWarning, InputError
from xr_changepoint.labels import read_field
from xr_changepoint.prepare import RecordedEvent, as_given, preprocess, read_record

pytestmark = pytest.mark.filterwarnings(
    "error::xr_changepoint.ChangepointWarning",
    "error::RuntimeWarning",
    "ignore:Consolidated metadata",
    "ignore:The data type",
)
EACH = {"coords": "different", "compat": "equals"}
FIRST = {"coords": "minimal", "compat": "override"}


def amount(level=20.0, seed=0):
    """A positive amount that doubles at the event."""
    noise = make_field(shift=10 * np.log(2), seed=seed)
    return (level * np.exp((noise - 280) / 10)).rename("dust").assign_attrs(units="mg")


def ratios(data=None, transform="log"):
    return preprocess(amount() if data is None else data, EVENT, transform=transform)


def rebuilt(anomalies):
    record = read_record(anomalies)
    return as_given(anomalies).variable + record.removed.variable


def late_size(anomalies):
    effect = anomalies.cpd.fit(seed=0, progress=False).effect
    return float(effect.sel(time=slice("1992", "1993")).mean()), effect.attrs


KEEP_THE_WAY_BACK = {
    "select": lambda a: a.isel(lat=[3, 1], lon=2, time=np.delete(np.arange(100), 7)[::-1]).T,
    "mask": lambda a: a.where((a.lat > 0) & (a.time.dt.year != 1991)),
    "round": lambda a: a.astype("float32").round(4),
    "stack": lambda a: a.stack(cell=["lat", "lon"]).sortby("lon"),
    "reindex": lambda a: a.reindex(lat=[-45, 0, 15]),
    "interp": lambda a: a.interp(lon=[20, 100]),
    "coarsen": lambda a: a.coarsen(time=3, lon=2).mean(),
    "rejoin in time": lambda a: xr.concat([a[:50], a[50:]], "time", coords="all"),
    "rejoin regions": lambda a: xr.concat([a[:, :2], a[:, 2:]], "lat", **FIRST),
    "lose attributes": lambda a: a.drop_attrs(deep=False).rename("other"),
}


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("name", KEEP_THE_WAY_BACK)
def test_the_way_back_leads_to_the_input_treated_alike(name, lazy):
    operation, data = KEEP_THE_WAY_BACK[name], amount().chunk(lat=2) if lazy else amount()
    changed = operation(ratios(data))
    np.testing.assert_allclose(rebuilt(changed), operation(np.log(data)), atol=1e-3)
    record = read_record(changed)
    assert (record.transform, record.units, record.baseline_end) == ("log", "mg", "1991-06")


@pytest.mark.parametrize("seasonal", ["regression", "stl", "climatology", None])
def test_what_was_removed_is_known_in_gaps(seasonal):
    data = make_field("stations", missing=0.05, members=2).astype("float32")
    anomalies = preprocess(data, EVENT, seasonal=seasonal, detrend=False)
    np.testing.assert_allclose(rebuilt(anomalies), data, rtol=2e-7)
    removed = read_record(anomalies).removed
    assert anomalies.dtype == removed.dtype == "float32" and (abs(removed - 280) < 9).all()
    masked = read_record(anomalies.where(anomalies < 1.5)).removed
    np.testing.assert_allclose(masked[:, :, 8:16], removed[:, :, 8:16], atol=1e-3)


@pytest.mark.parametrize(
    "operation",
    [
        lambda a: a.mean("lon"),
        lambda a: a.cpd.zonal_mean(),
        lambda a: a.resample(time="QS").mean(),
        lambda a: a - ratios(amount(seed=1)),
    ],
)
def test_without_the_input_they_are_still_log_ratios(operation):
    record = read_record(operation(ratios()))
    assert (record.transform, record.removed, len(record.events)) == ("log", None, 1)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    "operation",
    [
        lambda a: a * 1.2,
        lambda a: a.rolling(time=3).mean(),
        lambda a: a.roll(lon=1),
        lambda a: xr.concat([a, ratios(amount(200, 1))], "member", **FIRST).isel(member=1),
        lambda a: xr.concat([a, ratios(amount(200))], "member", **FIRST),
        lambda a: xr.concat([a[:60], ratios(amount(200))[60:]], "time", **FIRST),
    ],
)
def test_a_stale_input_is_not_used(operation, lazy):
    with pytest.warns(ChangepointWarning, match="no longer belong"):
        assert read_record(operation(ratios(amount().chunk() if lazy else None))).removed is None


def test_a_joined_member_is_fitted_at_its_level_or_as_a_log_ratio():
    members = [ratios(amount(level, seed)[:, 1:3, 0]) for seed, level in enumerate((20, 200))]
    size, attrs = late_size(xr.concat(members, "member", **EACH).isel(member=1))
    assert size == pytest.approx(200, rel=0.2) and attrs["units"] == "mg"
    with pytest.warns(ChangepointWarning, match="no longer belong"):
        size, attrs = late_size(xr.concat(members, "member", **FIRST).isel(member=1))
    assert size == pytest.approx(np.log(2), rel=0.2) and attrs["units"] == "1"


def test_joined_and_resampled_anomalies_keep_their_units():
    parts = [preprocess(k * make_field("single", shift=5), EVENT) for k in (1, 10)]
    quarters = xr.concat(parts, "member", **FIRST).isel(member=1).resample(time="QS").mean()
    size, attrs = late_size(quarters)
    assert size == pytest.approx(50, rel=0.2) and attrs["units"] == "K"


def test_converted_anomalies_have_their_new_units():
    record = read_record((preprocess(make_field(), EVENT) * 1000).assign_attrs(units="mK"))
    assert (record.units, record.removed) == ("mK", None)


def test_anomalies_of_celsius_are_differences():
    anomalies = preprocess((make_field() - 273.15).assign_attrs(units="degC"), EVENT)
    assert (anomalies.units, read_record(anomalies).units) == ("K", "degC")


@pytest.mark.parametrize("order", [1, -1])
def test_a_join_of_different_transforms_is_refused(order):
    first, second = [ratios(), ratios(transform=None)][::order]
    members = xr.concat([first, second], "member", **FIRST)
    with pytest.raises(ValueError, match="not present in all"):
        xr.concat([first[:, :2], second[:, 2:]], "lat", **FIRST)
    for joined in (members, members.isel(member=1), members.resample(time="QS").mean()):
        with pytest.raises(InputError, match="different transforms"):
            read_record(joined)


def test_anomalies_from_dataset_map_are_known_by_their_values():
    packed = xr.Dataset({"dust": (amount() * 4).assign_attrs(scale_factor=0.25)})
    both = packed.assign(soot=amount(3, 1)).map(ratios)
    np.testing.assert_allclose(rebuilt(both.dust), np.log(amount()))
    np.testing.assert_allclose(rebuilt(both.soot.rename("dust")), np.log(amount(3, 1)))
    assert "scale_factor" not in as_given(both.dust).attrs
    with pytest.warns(ChangepointWarning, match="read as log ratios"):
        assert read_record(both.soot.resample(time="QS").mean()).transform == "log"


@pytest.mark.parametrize(
    "mean",
    [
        lambda a: a.mean("lon"),
        lambda a: a.weighted(np.cos(np.radians(a.lat))).mean(["lat", "lon"]),
        lambda a: a.mean(["lat", "lon"]).resample(time="QS").mean(),
    ],
)
def test_log_ratios_without_attributes_stay_ratios_in_a_mean_over_places(mean):
    mapped = amount().to_dataset().map(ratios, keep_attrs=True).dust
    assert mapped.units == "mg"
    with pytest.warns(ChangepointWarning, match="read as log ratios"):
        size, attrs = late_size(mean(mapped))
    assert size == pytest.approx(np.log(2), rel=0.2) and attrs["units"] == "1"
    assert read_record(mean(amount().to_dataset().assign(a=ratios()).dust)) is None


def test_neighbours_in_a_dataset_do_not_borrow_a_record():
    ds = xr.Dataset({"tas": make_field(), "dust": amount(), "other": make_field(seed=1) - 280})
    ds = ds.assign(first=preprocess(ds.tas, EVENT), second=ratios())
    assert read_record(ds.tas) is read_record(ds.dust) is read_record(ds.other) is None
    np.testing.assert_allclose(rebuilt(ds.first), ds.tas)


def settings_of(data):
    return {name: value for name, value in vars(read_record(data)).items() if name != "removed"}


def reopened(data, store, folder):
    if store == "netcdf":
        data.to_netcdf(folder / "anomalies.nc")
        return xr.load_dataarray(folder / "anomalies.nc")
    data.to_zarr(folder / "anomalies.zarr")
    return xr.open_dataarray(folder / "anomalies.zarr", engine="zarr", chunks={})


@pytest.mark.parametrize("store", ["netcdf", "zarr"])
@pytest.mark.parametrize("calendar", [None, "360_day"])
def test_the_record_and_the_bounds_survive_saving(calendar, store, tmp_path):
    data = make_field(calendar=calendar, stamp="next month", absent=[9], chunks={"lat": 3})
    bounds = month_stamps(calendar=calendar)[1].drop_isel(time=9)
    anomalies = preprocess(data, "Pinatubo", detrend=True, seasonal=None, bounds=bounds)
    again = reopened(anomalies, store, tmp_path)
    assert settings_of(again) == {
        **{"transform": None, "units": "K", "long_name": "Air temperature", "event": "pinatubo"},
        **{"event_name": "pinatubo", "baseline_end": "1991-06", "seasonal": None, "detrend": True},
        **{"events": (RecordedEvent("pinatubo", "pinatubo"),), "several": False},
    }
    np.testing.assert_allclose(np.delete(rebuilt(again).values, 9, axis=0), data)
    assert read_field(again[5:]).time.label(0) == "1986-06"


@pytest.mark.parametrize("store", ["netcdf", "zarr"])
@pytest.mark.parametrize("event", [0.0, None, [65, 10], [20]])
def test_a_nameless_series_on_step_numbers_survives_saving(event, store, tmp_path):
    data = xr.DataArray(make_field("single", shift=30).values, {"n": np.arange(120) - 40})
    anomalies = preprocess(data, event, time="n", seasonal=None)
    again = reopened(anomalies, store, tmp_path)
    assert settings_of(again) == settings_of(anomalies)
    assert read_record(again).event == (min(event) if isinstance(event, list) else event)
    np.testing.assert_allclose(rebuilt(again), data)


def test_reading_the_record_leaves_the_array_as_it_was():
    anomalies = ratios()
    original = anomalies.copy(deep=True)
    read_record(anomalies)
    xr.testing.assert_identical(anomalies, original)


def test_repeating_on_anomalies_is_repeating_on_the_original():
    anomalies = preprocess(amount(), EVENT, transform="log", detrend=True)
    options = read_record(anomalies).options
    twice, once = (preprocess(array[:60], "1989-01", **options) for array in (anomalies, amount()))
    xr.testing.assert_allclose(twice, once, atol=1e-6)
    assert settings_of(twice) == settings_of(once)


def test_a_record_in_monthly_pieces_is_read_once_to_choose_and_once_to_compute():
    reads = []

    def read(block):
        reads.append(block.size)
        return block

    data = make_field(chunks={"time": 1})
    data = data.copy(data=data.data.map_blocks(read, meta=np.empty((0, 0, 0))))
    with dask.config.set(scheduler="synchronous"):
        anomalies = preprocess(data, EVENT)
        assert 0 < sum(reads) <= data.size
        reads.clear()
        assert read_record(anomalies).removed is not None and not reads
        assert anomalies.compute()[EVENT_STEP:].mean() > 3
    assert sum(reads) == data.size


def test_lazy_anomalies_on_other_stamps_are_checked_like_any():
    years = xr.date_range("1900", periods=120, freq="YS")
    with pytest.warns(ChangepointWarning, match="no longer belong"):
        assert read_record(ratios(amount().chunk()).assign_coords(time=years)).removed is None


def test_a_newer_format_is_refused():
    with pytest.raises(InputError, match="Upgrade"):
        read_record(ratios().assign_attrs(cpd_format_version=5))


@pytest.mark.filterwarnings("error::pint.UnitStrippedWarning")
@pytest.mark.parametrize(
    ("given", "read"),
    [("kelvin", "K"), ("m/s", "m/s"), ("delta_degC", "°C"), ("dimensionless", "1")],
)
def test_a_quantity_gives_its_units(given, read):
    plain = make_field().drop_attrs()
    by_hand = plain.copy(data=pint.UnitRegistry().Quantity(plain.values, given))
    for data in (by_hand, plain.chunk(lat=2).pint.quantify(given, lat="degree")):
        made = preprocess(data, EVENT)
        assert read_record(made).units == read and (made.chunks is None) == (data is by_hand)
        quantified = made.pint.quantify(lat=None, lon=None)
        np.testing.assert_allclose(rebuilt(quantified), plain)
