"""The table of real records: where each is published, its files, and what they hold."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import xarray as xr

from xr_changepoint.io.tutorial import readers


@dataclass(frozen=True)
class Source:
    """Files as their producer published them, and how to make a Dataset of them.

    `sha256` is keyed by the names that the files have in the data folder and in the cache.
    `remote_name` is for one file that is published under another, and `converted` names a ready
    Dataset in the data folder. The files of the source named by `also` are read after its own.
    `variables` gives the units and any long name of those whose files lack them, and `credit`
    a title and an institution.
    """

    remote_folder: str
    sha256: dict[str, str]
    read: Callable[[list[Path]], xr.Dataset] = lambda paths: xr.load_dataset(paths[0])
    variables: dict[str, tuple[str, ...]] = field(default_factory=dict)
    credit: tuple[str, ...] = ()
    local_folder: str = ""
    converted: str | None = None
    remote_name: str | None = None
    also: str | None = None


# As listed in the registry.txt of NCAR's repository.
_PCM_RUNS = {
    "57": "47d0377633703d8a98183ac24a6cdf87335f862dcc67bd5d05a61c02e4238d21",
    "59": "be94d956dc5ac072170e3c4284de9e89e1944476a75ca1a084ec739839f81aaf",
    "60": "f02a4eead00b7bd7ca571dd304794c0b07ef340aec97e797d030a7103bbf98bc",
    "61": "f79910ebc35c854ae32ba457ddf6876755f1b609922170d9de1421bff9403087",
}
_NOAA_BANDS = {
    "90S.60S": "04651c59f70eb54886de6f079a76b282a9304d60abb35e9d456e3f52be0b94b9",
    "60S.30S": "68315e8a19bfa6e742b68643999fafd7ea95bbd0fc3e0200657622fdf44f85e0",
    "30S.00N": "ed30af8defef002d7e7fd6f7c7b05f745efa81323d6aa0123a3ff30f7a2cc493",
    "00N.30N": "f38d131905a1d28cbad12474ed225dac8166b84459b2c617cfe0379f2a98f364",
    "30N.60N": "837d2892801397731776bdad107a9488ee110c80deafe618cc767e39ea79ed86",
    "60N.90N": "d86e3f611586ce5d273cafe1666cd7c5e21271928c8ca3a990615d9b7d1e73a9",
}
_ACCESS = (
    "Climate-REF/ref-sample-data/c1646ab1e95f88a1956a4e4d6ae9c6066512ee6e/"
    "data/CMIP6/CMIP/CSIRO/ACCESS-ESM1-5"
)
SOURCES = {
    "merra2": Source(
        "sandialabs/listenr/30e6c02a8c4fe8cb6ba805b146dec8c804edefe2/data",
        {"merra2.rda": "0ed8409e8dc00f71268cd5fa0df76d04230067cfad8c6d3afcc72c45921a39f6"},
        readers.read_merra2,
        {
            "TOTEXTTAU": ("1", "Total aerosol optical depth at 550 nm"),
            "T50": ("K", "Air temperature at 50 hPa"),
        },
        (
            "MERRA-2 monthly aerosol optical depth and 50 hPa temperature",
            "NASA GMAO; coarsened by Sandia National Laboratories",
        ),
        converted="merra2_aod_t50_48x24_1986-1995.nc",
    ),
    "giss": Source(
        "ACM40960/project-project-in-math-modelling-a-s/"
        "0c63560a0c79c9239cfbd57d37ede47b33164b10/data",
        {"tau_map_2012-12.nc": "5b9ff3e00f9853d608bade88cea4aa6b216ceb2c112836d6badec1e3ef97bb4d"},
    ),
    "noaa": Source(
        "Thet-Wai-123/Ocean-Temperature-Analysis/"
        "373c07f8ab1bbad4fe060242d415c27b6e9dafb1/data/Land_Ocean",
        {
            f"aravg.mon.land_ocean.{band}.v6.0.0.202502.asc.txt": digest
            for band, digest in _NOAA_BANDS.items()
        },
        readers.read_noaa,
        {"tas_anomaly": ("K", "Land and ocean surface temperature anomaly")},
        ("NOAAGlobalTemp v6 in six bands of latitude", "NOAA NCEI"),
        local_folder="noaa",
        converted="noaaglobaltemp_v6_zonal6_1850-2025.nc",
    ),
    "indices": Source(
        "heraclixus/Climate_GraphODE/3e189810770e0d206e89cca02a1430c5292e97ab/data",
        {
            "oni.data": "635dff40528dbe08b99cd5c587fa141ac710f62a4cf107753a0d01584a12f494",
            "qbo.data": "363fd8784eca4f771a3d447baf1b33b053d8f7fc4b5c23eddcec0e9ab97a342c",
            "solar.data": "674614d711adce25071bce5716a60b820044f4ccc952f91e48a5a561f0078b38",
        },
        readers.read_indices,
        {
            "oni": ("K", "Oceanic Niño Index"),
            "qbo": ("m s-1", "Equatorial zonal wind at 30 hPa"),
            "solar": ("1e-23 W m-2 Hz-1", "Solar flux at 10.7 cm"),
        },
        ("Monthly climate indices", "NOAA PSL"),
        local_folder="indices",
    ),
    "uah": Source(
        "Panzerjan/weather/de13916363d1fa53f2b5268360428c225e52cffe/files/global_temp",
        {"uahncdc_lt_6.0.txt": "1b113cd34c6eabcf61a36cf72c58bd27540fbf723053750f52052b709d5b1d5c"},
        readers.read_uah,
        dict.fromkeys(
            ["tlt_anomaly", "regional_anomaly"], ("K", "Lower-troposphere temperature anomaly")
        ),
        (
            "UAH v6.0 lower troposphere in five bands of latitude",
            "University of Alabama in Huntsville",
        ),
        remote_name="global.txt",
    ),
    "gistemp": Source(
        "rkforest/global_temperature_anomalies/"
        "19d9688e596f2dd208031f589c29813a30c396dd/data/03-aggregated-data",
        {
            "gistemp_annual_4deg_1880-2023.nc": (
                "d805abdccd752368f01debd39734ad6d44181c1b766519a067fd8e019a815d4a"
            )
        },
        # The file has "C", which UDUNITS reads as coulomb.
        variables={"tempanomaly": ("K",)},
        remote_name="global_multi-dimensional_yr.nc",
    ),
    "crest": Source(
        "IUPBAuf/IUP-Regression-Model/22d6856069e5a32cd4b0ef7fca5acf39535ca360/data",
        {
            "ESA-CREST-v2.0-fv001.nc": (
                "e963b437c11a392e6e4e29de4f40acbe2a174b342c59533cff052e5ffd7efc77"
            )
        },
        readers.read_crest,
    ),
    "4xco2": Source(
        f"{_ACCESS}/abrupt-4xCO2/r1i1p1f1/Amon/tas/gn/v20191115",
        {
            "tas_Amon_ACCESS-ESM1-5_abrupt-4xCO2_r1i1p1f1_gn_010101-012512.nc": (
                "0c71cbeb2667a00a452cd7acb2380a162b90abbc5413d31c103941b3bde1882a"
            )
        },
        readers.read_runs,
        local_folder="models",
        also="control",
    ),
    "control": Source(
        f"{_ACCESS}/piControl/r1i1p1f1/Amon/tas/gn/v20210316",
        {
            "tas_Amon_ACCESS-ESM1-5_piControl_r1i1p1f1_gn_010101-018012.nc": (
                "28267d35d304d3f3d4bb222eb2a0631a951ed3aaa626e3d0364f83e9ad6e0554"
            )
        },
        readers.read_runs,
        local_folder="models",
    ),
    "ensemble": Source(
        "NCAR/geocat-datafiles/c06ec3ec6d1c38711c6d4ac6c327c680a0a8aced/netcdf_files",
        {f"TREFHT.B06.{run}.atm.1890-1999ANN.nc": digest for run, digest in _PCM_RUNS.items()},
        readers.read_ensemble,
        credit=("PCM runs with volcanic forcing, annual means", "NCAR"),
        local_folder="models",
        converted="models/pcm_trefht_annual_4members_1950-1999.nc",
    ),
}
