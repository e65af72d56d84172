"""Anomalies that earlier releases saved, in standard deviations, keep their physical meaning."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from xr_changepoint import ChangepointWarning, InputError
from xr_changepoint.prepare import as_given, read_record

pytestmark = pytest.mark.filterwarnings("error::xr_changepoint.ChangepointWarning")


def saved(version):
    return xr.load_dataarray(Path(__file__).parents[1] / "saved" / f"anomalies_v{version}.nc")


@pytest.mark.parametrize(("version", "units"), [(1, "K"), (2, "K"), (3, "1")])
def test_they_open_as_their_product_with_the_scale(version, units):
    old = saved(version)
    product = old * old.cpd_scale_y
    as_given(old)
    xr.testing.assert_identical(old, saved(version))
    # Format 1 left no sign on a product.
    for data in (old, old.chunk(lat=1), old.drop_attrs(deep=False), *[product] * (version > 1)):
        np.testing.assert_allclose(as_given(data), product)
        record = read_record(data)
        assert (record.units, record.event) == (units, old.cpd_event)
        if version > 1:
            np.testing.assert_allclose(record.removed, old.cpd_scale_removed_y)


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_the_fit_follows_the_physical_departures(version):
    anomalies = saved(version)
    record, departures = read_record(anomalies), as_given(anomalies).variable
    if record.transform:
        departures = np.exp(record.removed.variable) * np.expm1(departures)
    effect = anomalies.cpd.fit(seed=0, progress=False).effect
    year = np.flatnonzero(anomalies.time >= np.datetime64(record.event))[:12]
    assert float(effect[year].mean()) == pytest.approx(float(departures[year].mean()), rel=0.15)


def test_an_original_that_was_saved_beside_them_stays_as_it_is():
    old = saved(2)
    original = (old * old.cpd_scale_y + old.cpd_scale_removed_y).drop_attrs(deep=False).rename("y")
    assert read_record(original) is None


def test_a_scale_that_no_longer_fits_is_not_applied_in_silence():
    old = saved(2)
    for mean in (old.mean("lon"), old.coarsen(lon=2).mean()):
        with pytest.warns(ChangepointWarning, match="standard deviations"):
            assert read_record(mean).units == "1"
    with pytest.warns(ChangepointWarning, match="were changed"):
        read_record(old.roll(lat=1))
    with pytest.raises(InputError, match="join of unlike parts"):
        read_record(xr.concat([old, old], "member", coords="minimal", compat="override"))
