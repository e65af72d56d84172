"""What preprocessing subtracted leads back to the input."""

import dask
import numpy as np
import pytest
import xarray as xr

from tests.factory import EVENT, make_field
from tests.saved.make import FOLDER
from xr_changepoint.labels import read_field
from xr_changepoint.prepare import preprocess, read_record
from xr_changepoint.prepare.provenance.parts import regular_with_parts


def rebuilt(anomalies):
    record = read_record(anomalies)
    assert record.removed.dims == anomalies.dims
    values = anomalies.variable * record.scale.variable + record.removed.variable
    return np.exp(values) if record.transform else values


@pytest.mark.parametrize("layout", ["grid", "stations", "single"])
@pytest.mark.parametrize(
    "options",
    [
        {"transform": "log", "detrend": True},
        {"seasonal": "climatology"},
        {"seasonal": None, "detrend": False},
    ],
)
def test_the_input_is_rebuilt_and_gaps_have_an_expected_value(layout, options):
    data = make_field(layout, missing=0.05, members=2)
    anomalies = preprocess(data, EVENT, **options)
    np.testing.assert_allclose(rebuilt(anomalies), data, rtol=1e-12)
    assert (
        abs(read_record(anomalies).removed - (5.6 if "transform" in options else 280)) < 9
    ).all()


def test_single_precision_stays_single():
    data = make_field().astype("float32")
    anomalies = preprocess(data, EVENT)
    assert read_record(anomalies).removed.dtype == "float32"
    np.testing.assert_allclose(rebuilt(anomalies), data, rtol=2e-7)


def test_it_follows_selection_and_a_second_preprocess():
    data = make_field()
    once = preprocess(data, EVENT, transform="log")
    cut = {"time": np.delete(np.arange(100), 7)[::-1], "lat": [2, 0]}
    np.testing.assert_allclose(rebuilt(once.isel(cut).T), data.isel(cut).T)
    twice = preprocess(once.isel(cut), "1990-01", detrend=True)
    expected = data.isel(cut).reindex(time=twice.time)
    np.testing.assert_allclose(rebuilt(twice), expected)
    np.testing.assert_allclose(rebuilt(regular_with_parts(read_field(once.isel(cut)))), expected)


def test_it_is_lazy_for_lazy_input():
    def refuse(*args, **kwargs):
        raise AssertionError("computed")

    data = make_field(chunks={"time": 7})
    with dask.config.set(scheduler=refuse):
        anomalies = preprocess(preprocess(data, EVENT, transform=None), "1990-01")
        assert read_record(anomalies).removed.chunks is not None
    np.testing.assert_allclose(rebuilt(anomalies), data)


def test_a_record_in_monthly_pieces_is_read_once_to_choose_and_once_to_compute():
    reads = []

    def read(block):
        reads.append(block.size)
        return block

    data = make_field(chunks={"time": 1})
    data = data.copy(data=data.data.map_blocks(read, meta=np.empty((0, 0, 0))))
    with dask.config.set(scheduler="synchronous"):
        anomalies = preprocess(data, EVENT)
        record = read_record(anomalies)
        assert 0 < sum(reads) <= data.size
        reads.clear()
        dask.compute(anomalies, record.scale, record.removed)
    assert sum(reads) == data.size


def test_it_is_none_where_only_the_scale_is_known():
    yearly = preprocess(make_field(), EVENT).resample(time="YS").mean()
    old = xr.load_dataarray(FOLDER / "anomalies_v1.nc")
    for anomalies in (yearly, old, preprocess(old, "2002-01")):
        record = read_record(anomalies)
        assert (record.removed, record.units, len(record.events)) == (None, "K", 1)
