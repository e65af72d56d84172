"""Example data: real records, and a simulated eruption that needs no network."""

import os
from pathlib import Path

import xarray as xr

from xr_changepoint.errors import check_option
from xr_changepoint.io.tutorial.readers import require
from xr_changepoint.io.tutorial.sources import SOURCES as _SOURCES

_HOST = "https://raw.githubusercontent.com"
_TIMEOUT_SECONDS = 30
_AXES = {
    "lat": {"units": "degrees_north", "standard_name": "latitude"},
    "lon": {"units": "degrees_east", "standard_name": "longitude"},
}


class DownloadError(OSError):
    """Tutorial data are neither on this machine nor could they be fetched."""


def open_dataset(name: str, *, cache_dir: str | os.PathLike[str] | None = None) -> xr.Dataset:
    """Load an example Dataset.

    Real data are looked for in the folder named by ``XR_CHANGEPOINT_DATA``, then in the cache,
    and are otherwise downloaded from public copies pinned by commit and SHA-256.

    Parameters
    ----------
    name : str
        "merra2": aerosol depth ``TOTEXTTAU`` and 50 hPa temperature ``T50``, 1986-1995, on a
        48 by 24 grid (NASA GMAO, coarsened by Sandia National Laboratories).
        "giss": zonal stratospheric optical depth ``tau``, 1850-2012 (NASA GISS).
        "noaa": surface temperature ``tas_anomaly`` in six bands, 1850-2025 (NOAA NCEI).
        "indices": the monthly drivers ``oni``, ``qbo`` and ``solar``, 1948-2024 (NOAA PSL).
        "uah": lower-troposphere ``tlt_anomaly`` in five bands, and ``regional_anomaly`` as
        published, 1978-2024 (University of Alabama in Huntsville).
        "gistemp": annual surface ``tempanomaly`` on a 4° grid, 1880-2023, whose last year is
        partial (NASA GISS).
        "crest": stratospheric ``merged_aerosol_extinction`` at 750 nm by latitude and
        ``altitude``, 1985-2023 (ESA CREST, Finnish Meteorological Institute).
        "4xco2": 25 years of monthly ``tas`` after carbon dioxide is quadrupled, and the same years
        of its ``control`` (CSIRO's ACCESS-ESM1-5, CC BY-SA 4.0).
        "control": 80 years of monthly ``tas`` from a run in which nothing happens
        (CSIRO's ACCESS-ESM1-5, CC BY-SA 4.0).
        "ensemble": annual ``TREFHT`` of four runs with eruptions along ``member``, 1950-1999
        (NCAR's PCM).
        "simulated": a made-up eruption.
    cache_dir : path, optional
        Where downloads are kept; by default in the user's cache folder.

    Examples
    --------
    >>> "time" in open_dataset("simulated").dims
    True
    """
    check_option("name", name, (*_SOURCES, "simulated"))
    if name == "simulated":
        from xr_changepoint.simulate import simulate_eruption

        return simulate_eruption()
    source = _SOURCES[name]
    folder = os.environ.get("XR_CHANGEPOINT_DATA")
    root = Path(folder).expanduser() if folder else None
    if root and source.converted and (root / source.converted).is_file():
        return xr.load_dataset(root / source.converted)
    names = filter(None, (name, source.also))
    ds = source.read([path for each in names for path in _files(each, root, cache_dir)])
    for variable, description in source.variables.items():
        ds[variable].attrs.update(zip(("units", "long_name"), description, strict=False))
    for axis in _AXES.keys() & ds.coords.keys():
        ds[axis].attrs = ds[axis].attrs or dict(_AXES[axis])
    return ds.assign_attrs(dict(zip(("title", "institution"), source.credit, strict=False)))


def _files(name: str, root: Path | None, cache_dir: str | os.PathLike[str] | None) -> list[Path]:
    source = _SOURCES[name]
    paths = [root / source.local_folder / file for file in source.sha256] if root else []
    if paths and all(path.is_file() for path in paths):
        return paths
    return [_fetch(name, file, cache_dir) for file in source.sha256]


def _fetch(name: str, file: str, cache_dir: str | os.PathLike[str] | None) -> Path:
    pooch, source = require("pooch"), _SOURCES[name]
    url = f"{_HOST}/{source.remote_folder}/{source.remote_name or file}"
    try:
        path = pooch.retrieve(
            url,
            known_hash=f"sha256:{source.sha256[file]}",
            fname=file,
            path=pooch.os_cache("xr-changepoint") if cache_dir is None else cache_dir,
            downloader=pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS),
        )
    except OSError as error:
        cause = f"you may be offline ({type(error).__name__}: {error})"
    except ValueError:
        cause = "what arrived does not match its SHA-256 and was discarded"
    else:
        return Path(path)
    raise DownloadError(
        f"Cannot download {name!r} from {url}: {cause}. "
        'open_dataset("simulated") needs no network. Or put '
        f"{Path(source.local_folder, file)} in a folder and set XR_CHANGEPOINT_DATA to it."
    )
