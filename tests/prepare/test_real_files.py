import numpy as np
import pytest
import xarray as xr

from xr_changepoint.errors import ChangepointWarning
from xr_changepoint.labels import read_field, time_bounds
from xr_changepoint.prepare import preprocess, read_record

pytestmark = pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
MERRA2 = "merra2_aod_t50_48x24_1986-1995.nc"


@pytest.mark.parametrize(
    ("pattern", "name", "event", "kind", "unit", "first", "baseline_steps"),
    [
        ("A1B*", "air_temperature", "pinatubo", "grid", "year", "1860", 131),
        ("tas_Amon*", "tas", "1872-06-15", "grid", "month", "1870-01", 29),
        ("cesm*", "TREFHT", "tambora", "grid", "month", "1600-01", 215 * 12 + 3),
        ("data_stream*", "t2m", "hunga tonga", "grid", "month", "2005-01", 17 * 12),
        ("daily*", "tas", "pinatubo", "points", "day", "1990-01-01", 530),
    ],
)
def test_files_as_producers_write_them(
    pattern, name, event, kind, unit, first, baseline_steps, data_dir, tmp_path
):
    ds = xr.load_dataset(next((data_dir / "conventions").glob(pattern)))
    preprocess(ds[name], event, bounds=time_bounds(ds, name)).to_netcdf(tmp_path / "out.nc")
    field = read_field(xr.load_dataarray(tmp_path / "out.nc"))
    assert (field.space.kind, field.time.unit, field.time.label(0)) == (kind, unit, first)
    assert field.time.step_of(read_record(field.data).baseline_end) == baseline_steps
    # A baseline with a wild value has mean zero without it.
    assert np.median(np.abs(field.values()[:, :baseline_steps].mean(axis=1))) < 1e-6


def test_cesm_without_its_bounds_warns(data_dir):
    ds = xr.load_dataset(next((data_dir / "conventions").glob("cesm*")))
    with pytest.warns(ChangepointWarning, match="time_bnds"):
        preprocess(ds.TREFHT, "tambora")


@pytest.mark.filterwarnings("ignore:.*series are constant")
def test_land_stays_masked(data_dir):
    sst = xr.load_dataset(data_dir / "cobe_sst2_5deg_1980-1996.nc").sst
    anomalies = preprocess(sst, "pinatubo")
    np.testing.assert_array_equal(
        anomalies.notnull(), sst.notnull() & (sst.max("time") > sst.min("time"))
    )


@pytest.mark.parametrize("limit", [60, 90])
def test_pinatubo_is_found_unprompted_and_only_aerosol_is_logged(limit, data_dir):
    ds = xr.load_dataset(data_dir / MERRA2).sel(lat=slice(-limit, limit))
    aerosol, temperature = (read_record(preprocess(ds[name])) for name in ("TOTEXTTAU", "T50"))
    assert (aerosol.transform, temperature.transform) == ("log", None)
    assert aerosol.baseline_end in ("1991-05", "1991-06")
    assert "1991-05" <= temperature.baseline_end <= "1991-09"


@pytest.mark.parametrize(
    ("event", "years", "peak_year"),
    [("el chichon", ("1976", "1988"), 1982), ("agung", ("1955", "1968"), 1964)],
)
def test_nearly_noiseless_baselines_give_usable_anomalies(event, years, peak_year, data_dir):
    tau = xr.load_dataset(data_dir / "tau_map_2012-12.nc").tau.sel(month=slice(*years))
    anomalies = preprocess(tau, event)
    np.testing.assert_array_equal(anomalies.isnull(), tau.isnull())
    assert anomalies.max("lat").idxmax("month").dt.year == peak_year
    assert 0.8 < anomalies.max() / tau.max() < 1.1
