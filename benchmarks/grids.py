"""Large grids for the benchmarks: users' own files, and events planted on fine ones."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.signal import lfilter

from benchmarks.trial import records

STEP = 77
EVENT, ORIGIN = "1991-06", (120.4, 15.1)


def ordinary() -> dict[str, tuple[xr.DataArray, str]]:
    """Files as their producers ship them, each with a date to fit."""
    return {
        "ERA5 region": (records.load("conventions/data_stream-moda*.nc").t2m, "2015-06"),
        "COBE": (records.load("cobe_sst2*.nc").sst, "pinatubo"),
        "PCM member": (records.load("models/pcm*.nc").TREFHT.isel(member=0), "pinatubo"),
        "GISTEMP": (
            records.load("gistemp*.nc").tempanomaly.sel(time=slice("1960", None)),
            "pinatubo",
        ),
    }


def fine_noise(n_lat: int, n_lon: int, first: int = 0) -> xr.DataArray:
    """Eleven years of the control run on a finer globe, with 0.3 K of each cell's own noise."""
    run = records.control(first).drop_vars("height").astype("float32")
    wrapped = xr.concat([run, run.isel(lon=[0]).assign_coords(lon=[360.0])], "lon")
    edge = 90 if n_lat % 2 else 90 - 90 / n_lat
    fine = wrapped.interp(lat=np.linspace(-edge, edge, n_lat)).astype("float32")
    fine = fine.interp(lon=np.arange(n_lon) * 360 / n_lon).astype("float32")
    local = np.random.default_rng(first).standard_normal(fine.shape, dtype=np.float32)
    fine = fine.copy(data=fine.values + 0.3 * local)
    return fine.assign_coords(time=xr.date_range("1985-01", periods=132, freq="MS"))


def eruption(like: xr.DataArray) -> xr.DataArray:
    """Pinatubo's aerosol as a warming of up to about 4 K."""
    return (16 * records.aerosol("pinatubo", like.isel(lon=[0]), STEP)).isel(lon=0, drop=True)


def sharp_front(like: xr.DataArray) -> xr.DataArray:
    """A pulse of 3 K that crosses 23°N and 23°S only after five months."""
    steps = xr.DataArray(np.arange(like.sizes["time"]), {"time": like.time})
    since = steps - STEP - 5 * (abs(like.lat) > 23)
    return 3 * np.exp(-since.clip(min=0) / 14) * (since >= 0)


def small_plume(like: xr.DataArray) -> xr.DataArray:
    """3 K for a year, in a circle 10° across."""
    steps = xr.DataArray(np.arange(like.sizes["time"]), {"time": like.time})
    return 3.0 * ((steps >= STEP) & (steps < STEP + 12) & (records.degrees_from(like, ORIGIN) <= 5))


def pulse(like: xr.DataArray, starts: Sequence[int] = (STEP,)) -> xr.DataArray:
    """3 K from each start, everywhere, that dies away over ten steps."""
    steps = xr.DataArray(np.arange(like.sizes["time"]), {"time": like.time})
    since = steps - xr.DataArray(list(starts), dims="start")
    return (3 * np.exp(-since.clip(min=0) / 10) * (since >= 0)).sum("start")


def ensemble(count: int) -> xr.DataArray:
    """Windows of the control run, as members, with an eruption in each."""
    dates = xr.date_range("1985-01", periods=132, freq="MS")
    runs = [records.control(first).assign_coords(time=dates) for first in range(0, 27 * count, 27)]
    noise = xr.concat(runs, "member")
    return planted(noise, eruption(runs[0]))


def stations(count: int, n_steps: int = 132, levels: int = 1) -> xr.DataArray:
    """Monthly red noise of many sizes at scattered places, with a twentieth of it missing."""
    rng = np.random.default_rng(0)
    noise = lfilter([1], [1, -0.5], rng.normal(size=(levels, count, n_steps)))
    noise *= rng.uniform(0.3, 1.5, (count, 1))
    noise[rng.random(noise.shape) < 0.05] = np.nan
    coords = {
        "time": xr.date_range("1985-01", periods=n_steps, freq="MS", use_cftime=True),
        "lat": ("station", rng.uniform(-60, 60, count)),
        "lon": ("station", rng.uniform(0, 360, count)),
    }
    return xr.DataArray(noise, coords, ("level", "station", "time")).squeeze()


def planted(noise: xr.DataArray, effect: xr.DataArray) -> xr.DataArray:
    return noise.copy(data=(noise + effect.astype("float32")).transpose(*noise.dims).values)


def write_months(data: xr.DataArray, folder: Path) -> None:
    for index in range(data.sizes["time"]):
        data.isel(time=[index]).to_netcdf(folder / f"{index:03}.nc")
