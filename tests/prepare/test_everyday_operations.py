"""After an ordinary operation the record gives the right size, or says why it cannot."""

import dask
import numpy as np
import pint
import pint_xarray  # noqa: F401  (registers the accessor)
import pytest
import xarray as xr

from tests.factory import EVENT, EVENT_STEP, make_field
from tests.saved.make import FOLDER
from xr_changepoint import ChangepointWarning, InputError
from xr_changepoint.prepare import preprocess, read_record

pytestmark = pytest.mark.filterwarnings("error::xr_changepoint.ChangepointWarning")

SHIFT = 5.0
OLD = {"coords": "different", "compat": "equals"}
NEW = {"coords": "minimal", "compat": "override"}


def field(noise=0.2, seed=0, name="tas"):
    """A step of 5 K in noise that differs from place to place, so that no scale is near 1."""
    quiet = make_field(shift=0, seed=seed)
    spread = noise * (1 + quiet.lon.variable / 200)
    step = xr.Variable("time", SHIFT * (np.arange(120) >= EVENT_STEP))
    return quiet.copy(data=(280 + (quiet.variable - 280) * spread + step).values).rename(name)


def anomalies(data=None, event=EVENT, transform=None):
    return preprocess(field() if data is None else data, event, transform=transform, detrend=False)


def assert_right_size(data):
    record = read_record(data)
    physical = data.pint.dequantify() * record.scale
    after, before = physical.sel(time=slice("1992", None)), physical.sel(time=slice(None, "1990"))
    shift = (after.mean("time") - before.mean("time")).values
    np.testing.assert_allclose(shift[np.isfinite(shift)], SHIFT, atol=0.9)
    assert np.isfinite(shift).any()
    assert (record.units, record.baseline_end) == ("K", "1991-06")


def mapped(lazy=False, **options):
    both = xr.Dataset({"tas": field(), "ts": field(0.1, 1)})
    return (both.chunk(lat=2) if lazy else both).map(anomalies, **options)


HARMLESS = {
    "where": lambda a: a.where(a.lat > 0),
    "where with zeros": lambda a: a.where(a.time.dt.year != 1991, 0),
    "where on values": lambda a: a.where(a > -2),
    "single precision": lambda a: a.astype("float32").round(2),
    "offset": lambda a: a - a.mean("time"),
    "stack": lambda a: a.stack(cell=["lat", "lon"]).sortby("lon"),
    "reindex": lambda a: a.reindex(lat=[-45, 0, 15]),
    "nearest": lambda a: a.interp(lat=[-40, 10], method="nearest"),
    "resample": lambda a: a.resample(time="QS").mean(),
    "coarsen in time": lambda a: a.coarsen(time=3).mean(),
    "one place": lambda a: a.isel(lat=1, lon=2),
    "copies": lambda a: a.expand_dims(member=2),
    "rejoined in time": lambda a: xr.concat([a[:50], a[50:]], "time", coords="all"),
    "times scale": lambda a: a * read_record(a).scale,
    "times coordinate": lambda a: a.cpd_scale_tas * a,
    "times bare numbers": lambda a: a * a.cpd_scale_tas.values,
    "there and back": lambda a: a * a.cpd_scale_tas / a.cpd_scale_tas,
    "renamed, no attributes": lambda a: a.drop_attrs(deep=False).rename("other"),
    "quantified": lambda a: a.pint.quantify(lat=None, lon=None),
}


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("operation", HARMLESS)
def test_what_has_one_reading_is_read_without_a_word(operation, lazy):
    made = anomalies(field().chunk(lat=2) if lazy else None)
    assert_right_size(HARMLESS[operation](made))


@pytest.mark.parametrize("lazy", [False, True])
def test_anomalies_from_dataset_map_are_known_by_their_values(lazy):
    both = mapped(lazy)
    assert "cpd_format_version" not in both.ts.attrs
    for data in (both.tas, both.ts.rename("tas"), both.ts * read_record(both.ts).scale):
        assert_right_size(data)


def test_the_packing_of_the_original_is_not_applied_to_its_anomalies():
    packed = (field() * 4).assign_attrs(scale_factor=0.25).to_dataset()
    assert_right_size(anomalies(packed.map(anomalies).tas))


def test_a_product_with_the_scale_can_be_preprocessed_again():
    made = anomalies()
    product = made * read_record(made).scale
    assert read_record(made).standardised
    assert not read_record(product).standardised
    xr.testing.assert_allclose(read_record(anomalies(product)).scale, read_record(made).scale)


@pytest.mark.parametrize("level", [0, 280])
def test_an_original_beside_its_anomalies_is_not_taken_for_them(level):
    original = make_field(n_lat=1) - 280 + level
    both = xr.Dataset({"tas": original, "other": field().isel(lat=[0]).drop_vars("lat") - 280})
    both.other.attrs["long_name"] = "Sea temperature anomaly"
    both["made"] = anomalies(original)
    assert read_record(both.tas) is read_record(both.other) is None


@pytest.mark.parametrize(
    "operation",
    [
        lambda: mapped().tas.mean("lon"),
        lambda: mapped().tas.resample(time="QS").mean(),
        lambda: mapped().tas.rolling(time=3).mean(),
        lambda: mapped().tas.rolling(time=3).mean().rename("other"),
        lambda: mapped().tas.coarsen(lon=2).mean().resample(time="QS").mean().rename("other"),
        lambda: mapped(keep_attrs=False).tas,
        lambda: anomalies().drop_attrs(),
    ],
)
def test_anomalies_that_cannot_be_recognised_are_not_passed_in_silence(operation):
    with pytest.warns(ChangepointWarning, match="lost their attributes"):
        assert read_record(operation()) is None


def test_joined_members_keep_their_own_scales_or_are_refused():
    members = [anomalies(), anomalies(field(0.05, 1), "pinatubo")]
    assert_right_size(xr.concat(members, "member", **OLD))
    assert_right_size(xr.concat(members, "member", **OLD, combine_attrs="drop_conflicts"))
    assert_right_size(xr.concat([members[0][:, :2], members[1][:, 2:]], "lat", **NEW))
    joined = xr.concat(members, "member", **NEW)
    with pytest.raises(InputError, match=r"only one part's scale.*coords='different'"):
        read_record(joined)
    with pytest.warns(ChangepointWarning, match="kept only the first part's scale"):
        read_record(joined.isel(member=1))
    with pytest.warns(ChangepointWarning, match="lost their scale"):
        read_record(joined.resample(time="QS").mean())
    with pytest.raises(InputError, match="only one part's scale"):
        read_record(mapped().to_dataarray())


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (lambda: anomalies(transform="log"), "transforms"),
        (lambda: anomalies(field().assign_attrs(units="mK")), "units or events"),
        (lambda: anomalies(event="1993-01"), "units or events"),
    ],
)
def test_a_join_of_different_settings_is_refused(other, cause):
    first, second = anomalies(), other()
    members = xr.concat([first, second], "member", **OLD)
    halves = xr.concat([first[:, :2], second[:, 2:]], "lat", **NEW)
    for joined in (members, members.isel(member=1), halves, halves.resample(time="QS").mean()):
        with pytest.raises(InputError, match=f"different {cause}"):
            read_record(joined)


def test_a_join_in_time_of_separate_anomalies_is_caught():
    parts = [anomalies()[:60], anomalies(field(0.05))[60:]]
    with pytest.raises(InputError, match="joined in time"):
        read_record(xr.concat(parts, "time", **OLD))
    with pytest.warns(ChangepointWarning, match="concat"):
        read_record(xr.concat(parts, "time", **NEW))


@pytest.mark.parametrize(
    "operation",
    [
        lambda a: a.coarsen(lon=2).mean(),
        lambda a: a.interp(lon=[20, 100]),
        lambda a: a.weighted(np.cos(np.deg2rad(a.lat))).mean("lat", keep_attrs=True),
        lambda a: a - anomalies(field(seed=1)),
    ],
)
def test_a_mixture_of_places_claims_no_physical_units(operation):
    with pytest.warns(ChangepointWarning, match="lost their scale"):
        record = read_record(operation(anomalies()))
    assert (record.scale, record.units, record.removed) == (1, "1", None)


def test_a_mean_of_the_product_is_in_physical_units():
    made = anomalies()
    with pytest.warns(ChangepointWarning, match="multiplied by it"):
        assert_right_size((made * read_record(made).scale).mean("lon"))


@pytest.mark.parametrize(
    "operation",
    [lambda a: a * 1.2, lambda a: a.rolling(lon=3, min_periods=1).mean(), lambda a: a.roll(lon=1)],
)
def test_changed_values_give_a_warning(operation):
    with pytest.warns(ChangepointWarning, match="changed after preprocess"):
        read_record(operation(anomalies()))


def test_a_product_that_was_changed_again_is_refused():
    made, old = anomalies(), xr.load_dataarray(FOLDER / "anomalies_v1.nc")
    record = read_record(made)
    product = made * record.scale
    for data in (
        product * 1000,
        product + record.removed,
        product.resample(time="QS").mean(),
        old * read_record(old).scale,
    ):
        with pytest.raises(InputError, match="combined with their scale"):
            read_record(data)


def test_lazy_values_are_checked_when_the_scale_is_computed():
    doubled = anomalies(field().chunk(lat=2)) * 2
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed too early")):
        scale = read_record(doubled).scale
    with pytest.warns(ChangepointWarning, match="changed after preprocess"):
        scale.compute(scheduler="synchronous")


@pytest.mark.filterwarnings("error::pint.UnitStrippedWarning")
@pytest.mark.parametrize(
    ("given", "read"),
    [("kelvin", "K"), ("m/s", "m/s"), ("delta_degC", "°C"), ("dimensionless", "1")],
)
def test_a_quantity_gives_its_units(given, read):
    plain = field().drop_attrs()
    by_hand = plain.copy(data=pint.UnitRegistry().Quantity(plain.values, given))
    by_accessor = plain.chunk(lat=2).pint.quantify(given, lat="degree")
    for data in (by_hand, by_accessor):
        made = anomalies(data)
        assert read_record(made).units == read
        assert (made.chunks is None) == (data is by_hand)
        np.testing.assert_allclose(made, anomalies(plain), atol=1e-9)
