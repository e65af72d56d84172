import numpy as np
import pytest
import xarray as xr

from tests.factory import make_field
from tests.labels.support import align_covariates
from xr_changepoint.errors import ChangepointWarning, InputError
from xr_changepoint.labels import read_field
from xr_changepoint.labels.values import clean

pytestmark = pytest.mark.filterwarnings("error::xr_changepoint.errors.ChangepointWarning")


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("fill", [1e15, 1e20, 9.96921e36, -9999, -999.9, np.inf, -np.inf])
def test_undecoded_fills_become_gaps_with_a_warning(fill, dtype):
    whole = make_field(missing=0.1).astype(dtype)
    whole[:, 0, 0] = np.nan
    filled = whole.fillna(np.array(fill, dtype))
    with pytest.warns(ChangepointWarning, match="treated as missing"):
        values = read_field(filled).values()
    np.testing.assert_array_equal(values, read_field(whole).values())
    assert filled.notnull().all()


@pytest.mark.parametrize("level", [999, 1e15])
def test_a_fill_like_number_among_similar_values_is_data(level):
    data = make_field("single") / 280 * level
    data[5] = level
    assert read_field(data).values()[0, 5] == level


def test_packed_integers_are_unpacked():
    whole = make_field(missing=0.1)
    packed = ((whole - 280) / 0.001).round().fillna(-32768).astype("int16")
    packed.attrs = {"scale_factor": 0.001, "add_offset": 280.0, "_FillValue": np.int16(-32768)}
    np.testing.assert_allclose(read_field(packed).values(), read_field(whole).values(), atol=6e-4)


def noise(level, spread):
    return make_field("single").copy(data=np.random.default_rng(1).normal(level, spread, 120))


def flagged(data, *flags):
    data = data.copy()
    data[[5, 17, 40, 41][: len(flags)]] = list(flags)
    return data


def gaps(data):
    field = read_field(data)
    found = np.isnan(field.values()[0]).nonzero()[0].tolist()
    assert np.isnan(clean(field.regular().values, warn=False)).nonzero()[0].tolist() == found
    return found


@pytest.mark.parametrize(
    ("level", "spread", "fill"),
    [
        *((0, 1, fill) for fill in (-9.99, -9.9, -9, -99, 99, 99.9, -888, -99.999, 255, 9.999e20)),
        (-8, 12, -99),
        (0.2, 0.05, 9.999),
        (7, 5, -999 - 273.15),
        (3, 1, 1e20 * 86400),
    ],
)
def test_any_customary_fill_is_a_gap_even_after_a_change_of_units(level, spread, fill):
    data = flagged(noise(level, spread), fill, fill)
    with pytest.warns(ChangepointWarning, match="treated as missing"):
        assert gaps(data) == [5, 17]
    with pytest.warns(ChangepointWarning), pytest.raises(InputError, match="no value at 2"):
        align_covariates(data.to_series(), read_field(data).time)


@pytest.mark.parametrize(
    "data",
    [
        flagged(noise(0, 3), -9.9, -9),
        flagged(noise(0, 12).clip(0), 99, 99),
        flagged(noise(80, 5), 99, 99.9),
        flagged(noise(0, 0), 99),
        flagged(noise(0, 0), -9),
        flagged(noise(0.99, 0.001), 0, 0),
        flagged(noise(0, 0.01).clip(0), 50, 50),
    ],
)
def test_extremes_that_could_be_measured_stay(data):
    assert gaps(data) == []


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("attrs", "expected"),
    [
        ({"valid_range": [0.0, 5.0]}, [5, 17]),
        ({"valid_range": "0, 5"}, [5, 17]),
        ({"valid_min": 0}, [5]),
        ({"valid_max": np.float32(5)}, [17]),
        ({"valid_range": [5, 0]}, []),
    ],
)
def test_values_outside_the_declared_range_are_gaps_without_a_word(attrs, expected, lazy):
    data = flagged(noise(2, 0.2), -5, 7).assign_attrs(attrs)
    assert gaps(data.chunk(time=7) if lazy else data) == expected
    assert data.notnull().all() and attrs.keys() <= data.attrs.keys()


@pytest.mark.parametrize("decoded", [False, True])
@pytest.mark.parametrize(
    "attrs",
    [
        {"valid_range": np.int8([0, 100]), "scale_factor": 0.01, "add_offset": 5.0},
        {"valid_range": np.float32([5, 6]), "scale_factor": 0.01, "add_offset": 5.0},
        {"valid_range": np.uint8([0, 200]).view("int8"), "_Unsigned": "true"},
    ],
)
def test_the_range_of_packed_data_is_read_in_its_own_units(attrs, decoded):
    counts = flagged(noise(50, 9).astype("int8"), -6, -6, 100, 0)
    counts.attrs = attrs
    assert gaps(xr.decode_cf(counts.to_dataset()).tas if decoded else counts) == [5, 17]


def test_a_range_left_over_from_other_units_masks_nothing():
    assert gaps(noise(7, 5).assign_attrs(valid_range=[150.0, 400.0])) == []
    with pytest.warns(ChangepointWarning, match="vary like measurements"):
        assert gaps(noise(0, 1).assign_attrs(valid_min=0)) == []
    with pytest.warns(ChangepointWarning, match="lie close to the rest"):
        assert gaps(flagged(noise(0, 1), -3.1).assign_attrs(valid_min=-3)) == [5]


def test_a_covariates_declared_range_counts_too():
    data = flagged(noise(2, 0.2), -1).assign_attrs(valid_min=0)
    with pytest.raises(InputError, match="no value at 1 of the data's steps, 1986-06"):
        align_covariates(data, read_field(data).time)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("count", [1, 16, 60, 100])
def test_invalid_values_are_gaps_however_many_they_are(count, lazy):
    data = noise(280, 1).assign_attrs(valid_range=[200.0, 330.0])
    data[10 : 10 + count] = noise(450, 20)[:count].values
    assert gaps(data.chunk(time=7) if lazy else data) == list(range(10, 10 + count))


@pytest.mark.parametrize("chunks", [None, {"lat": 1, "lon": 1}])
def test_one_verdict_on_the_range_holds_for_every_place(chunks):
    data = make_field().assign_attrs(valid_range=[200.0, 330.0])
    data[:, 0, 0] += 300
    found = read_field(data.chunk(chunks) if chunks else data).regular().isnull()
    assert found[:, 0, 0].all() and found.sum() == data.sizes["time"]


def test_a_range_of_fractions_does_not_mask_per_cent():
    cover = noise(40, 30).clip(0, 100)
    cover = cover.where(cover > 15, 0).assign_attrs(valid_range=[0.0, 1.0])
    with pytest.warns(ChangepointWarning, match="vary like measurements"):
        assert gaps(cover) == []


@pytest.mark.parametrize("decoded", [False, True])
@pytest.mark.parametrize("signed", [False, True])
def test_flags_are_gaps_in_packed_units(signed, decoded):
    counts = noise(200, 9).astype("uint8")
    counts[:70], counts[70], counts[71] = 251, 253, 252
    counts.attrs = {"flag_values": np.uint8([251, 253]), "scale_factor": np.float32(0.004)}
    if signed:
        counts = counts.astype("int8").assign_attrs(flag_values=[-5, -3], _Unsigned="true")
    assert gaps(xr.decode_cf(counts.to_dataset()).tas if decoded else counts) == list(range(71))


def test_a_series_of_nothing_but_flags_is_one_of_classes():
    assert gaps((noise(0, 1) > 0).astype(int).assign_attrs(flag_values=[0, 1])) == []
