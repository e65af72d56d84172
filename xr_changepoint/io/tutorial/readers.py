"""Making a Dataset of each producer's files."""

import importlib
import warnings
from itertools import pairwise
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd
import xarray as xr

from xr_changepoint.errors import InputError
from xr_changepoint.io.indices import read_index

_LAT_ATTRS = {"units": "degrees_north", "standard_name": "latitude"}
_LON_ATTRS = {"units": "degrees_east", "standard_name": "longitude"}
_INDEX_ATTRS = {
    "oni": {"units": "K", "long_name": "Oceanic Niño Index"},
    "qbo": {"units": "m s-1", "long_name": "Equatorial zonal wind at 30 hPa"},
    "solar": {"units": "1e-23 W m-2 Hz-1", "long_name": "Solar flux at 10.7 cm"},
}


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
    rdata = require("rdata")
    with warnings.catch_warnings():
        # It has no converter for R's dates, and leaves them as days since 1970.
        warnings.filterwarnings("ignore", "Missing constructor")
        table = rdata.read_rda(paths[0])["merra2"].rename(columns=str)
    table["time"] = pd.to_datetime(table["date"], unit="D").astype("datetime64[ns]")
    table = table.set_index(["time", "lat", "lon"]).sort_index()
    ds = table[["aod", "temp_strat"]].astype("float32").to_xarray()
    ds = ds.rename(aod="TOTEXTTAU", temp_strat="T50")
    ds.TOTEXTTAU.attrs = {"units": "1", "long_name": "Total aerosol optical depth at 550 nm"}
    ds.T50.attrs = {"units": "K", "long_name": "Air temperature at 50 hPa"}
    ds.lat.attrs, ds.lon.attrs = _LAT_ATTRS, _LON_ATTRS
    return ds.assign_attrs(
        title="MERRA-2 monthly aerosol optical depth and 50 hPa temperature",
        institution="NASA GMAO; coarsened by Sandia National Laboratories",
    )


def read_noaa(paths: list[Path]) -> xr.Dataset:
    """Bands from a file each, whose name gives the band's edges."""
    columns = {}
    for path in paths:
        edges = path.name.split(".")[3:5]
        centre = np.mean([int(edge[:-1]) * (-1 if edge[-1] == "S" else 1) for edge in edges])
        columns[centre] = read_index(path, 0, missing=-999)
    table = pd.DataFrame(columns).sort_index(axis=1)
    attrs = {"units": "K", "long_name": "Land and ocean surface temperature anomaly"}
    return xr.Dataset(
        {"tas_anomaly": (("time", "lat"), table.to_numpy(), attrs)},
        {"time": table.index.to_numpy(), "lat": ("lat", table.columns.to_numpy(), _LAT_ATTRS)},
        {"title": "NOAAGlobalTemp v6 in six bands of latitude", "institution": "NOAA NCEI"},
    )


def read_indices(paths: list[Path]) -> xr.Dataset:
    """Indices from a file each, on every month that any of them covers."""
    ds = pd.concat([read_index(path) for path in paths], axis=1, sort=True).to_xarray()
    for name in ds.data_vars:
        ds[name].attrs = dict(_INDEX_ATTRS[str(name)])
    return ds.assign_attrs(title="Monthly climate indices", institution="NOAA PSL")


def read_uah(paths: list[Path]) -> xr.Dataset:
    """UAH's regional means, and the five bands without overlap that they imply."""
    from xr_changepoint.io.indices.tables import read_tables
    from xr_changepoint.labels.geography import AREA, zone_areas

    table = read_tables(paths[0])[0]
    regions = pd.DataFrame({name.lower(): table.series(i) for i, name in enumerate(table.names)})
    if absent := {"sopol", "soext", "trpcs", "noext", "nopol"} - set(regions):
        raise InputError(f"{paths[0]} has no columns {sorted(absent)}. Restore UAH's header line.")
    edges = np.array([-90, -60, -20, 20, 60, 90])
    areas = zone_areas(edges[:-1], edges[1:])
    polar, middle = areas[:2]
    # The extratropics run from 20° to the pole, so the polar cap's share is taken out of them.
    south, north = (
        (regions[f"{side}ext"] * (middle + polar) - regions[f"{side}pol"] * polar) / middle
        for side in ("so", "no")
    )
    bands = np.column_stack([regions["sopol"], south, regions["trpcs"], north, regions["nopol"]])
    attrs = {"units": "K", "long_name": "Lower-troposphere temperature anomaly"}
    return xr.Dataset(
        {
            "tlt_anomaly": (("time", "lat"), bands, attrs),
            "regional_anomaly": (("time", "region"), regions.to_numpy(), dict(attrs)),
        },
        {
            "time": regions.index.to_numpy(),
            "lat": ("lat", [np.mean(pair) for pair in pairwise(edges)], _LAT_ATTRS),
            AREA: ("lat", areas, {"units": "1"}),
            "region": list(regions),
        },
        {
            "title": "UAH v6.0 lower troposphere in five bands of latitude",
            "institution": "University of Alabama in Huntsville",
        },
    )


def read_gistemp(paths: list[Path]) -> xr.Dataset:
    """The file, with kelvin for its "C", which UDUNITS reads as coulomb."""
    ds = xr.load_dataset(paths[0])
    ds["tempanomaly"].attrs["units"] = "K"
    return ds


def read_control(paths: list[Path]) -> xr.Dataset:
    """The file, whose model years are too early for NumPy's dates."""
    return xr.load_dataset(paths[0], decode_times=xr.coders.CFDatetimeCoder(use_cftime=True))


def read_experiment(paths: list[Path]) -> xr.Dataset:
    """A run as ``tas``, and as ``control`` the same months of the run that it branched from."""
    run, control = (read_control([path]) for path in paths)
    return run.assign(control=control["tas"].sel(time=run["time"]))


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
    return (
        joined.assign_coords(member=names)
        .to_dataset()
        .assign_attrs(title="PCM runs with volcanic forcing, annual means", institution="NCAR")
    )
