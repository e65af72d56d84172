"""Making a Dataset of the files that are not one already."""

import importlib
import warnings
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd
import xarray as xr

from xr_changepoint.io.indices import read_index


def require(module: str) -> ModuleType:
    """Import a library of the `tutorial` extra."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This tutorial data needs {module}: pip install 'xr-changepoint[tutorial]'. "
            'open_dataset("simulated") works without it.'
        ) from error


def read_merra2(paths: list[Path]) -> xr.Dataset:
    """Two fields from an R table with a row for each cell and month."""
    with warnings.catch_warnings():
        # It has no converter for R's dates, and leaves them as days since 1970.
        warnings.filterwarnings("ignore", "Missing constructor")
        table = require("rdata").read_rda(paths[0])["merra2"].rename(columns=str)
    table["time"] = pd.to_datetime(table["date"], unit="D").astype("datetime64[ns]")
    table = table.set_index(["time", "lat", "lon"]).sort_index()[["aod", "temp_strat"]]
    return table.astype("float32").to_xarray().rename(aod="TOTEXTTAU", temp_strat="T50")


def read_noaa(paths: list[Path]) -> xr.Dataset:
    """Bands of 30° from a file each, from south to north."""
    bands = pd.concat([read_index(path, 0, missing=-999) for path in paths], axis=1, sort=True)
    coords = {"time": bands.index, "lat": np.arange(-75.0, 90, 30)}
    return xr.DataArray(bands.to_numpy(), coords).to_dataset(name="tas_anomaly")


def read_indices(paths: list[Path]) -> xr.Dataset:
    """Indices from a file each, on every month that any of them covers."""
    return pd.concat([read_index(path) for path in paths], axis=1, sort=True).to_xarray()


def read_uah(paths: list[Path]) -> xr.Dataset:
    """UAH's regional means, and the five bands without overlap that they imply."""
    from xr_changepoint.io.indices.tables import read_tables
    from xr_changepoint.labels.areas import AREA, zone_areas

    (table,) = read_tables(paths[0])
    regions = pd.concat([table.series(i) for i in range(len(table.names))], axis=1)
    regions.columns = [names[0].lower() for names in table.names]
    edges = np.array([-90, -60, -20, 20, 60, 90])
    areas = zone_areas(edges[:-1], edges[1:])
    bands = regions[["sopol", "soext", "trpcs", "noext", "nopol"]].to_numpy(copy=True)
    # The extratropics run from 20° to the pole, so the polar cap's share is taken out of them.
    bands[:, [1, 3]] += (bands[:, [1, 3]] - bands[:, [0, 4]]) * areas[0] / areas[1]
    lat, values = (edges[:-1] + edges[1:]) / 2, regions.to_numpy()
    return xr.Dataset(
        {"tlt_anomaly": (("time", "lat"), bands), "regional_anomaly": (("time", "region"), values)},
        {"time": regions.index, "lat": lat, "region": list(regions)},
    ).assign_coords({AREA: ("lat", areas, {"units": "1"})})


def read_runs(paths: list[Path]) -> xr.Dataset:
    """A run and, as ``control``, the same months of any second one, on a model's early years."""
    coder = xr.coders.CFDatetimeCoder(use_cftime=True)
    run, *control = (xr.load_dataset(path, decode_times=coder) for path in paths)
    return run.assign(control=control[0]["tas"].sel(time=run["time"])) if control else run


def read_crest(paths: list[Path]) -> xr.Dataset:
    """The extinction alone: the file's optical depths are misdated and hold unmasked fills."""
    ds = xr.load_dataset(paths[0])[["merged_aerosol_extinction"]]
    return ds.sel(time=slice("1985", None)).rename(latitude_centers="lat")


def read_ensemble(paths: list[Path]) -> xr.Dataset:
    """Runs from a file each, from 1950 on; a file's name gives its run."""
    runs = [xr.load_dataset(path)["TREFHT"].sel(time=slice("1950", None)) for path in paths]
    names = [".".join(path.name.split(".")[1:3]) for path in paths]
    # The runs share their years, but need not stamp them on the same day.
    joined = xr.concat(runs, "member", join="override", coords="minimal", compat="override")
    return joined.assign_coords(member=names).to_dataset()
