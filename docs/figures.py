"""Draw the manual's pictures again: ``python docs/figures.py [name ...]``.

It fits the tutorial data, which are downloaded unless ``XR_CHANGEPOINT_DATA`` holds them.
"""

import argparse
import io
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from PIL import Image

import xr_changepoint as xcp
from xr_changepoint.core.measures import ARRIVED, measure
from xr_changepoint.plot import style

IMAGES = Path(__file__).parent / "images"
DPI = 200
OPTIONS: dict[str, Any] = {"seed": 0, "progress": False}
PAPER = OPTIONS | {"model": "paper", "seed": 1}
MERRA2 = "Data: MERRA-2 (NASA GMAO), coarsened by Sandia National Laboratories"
NOAA = "Data: NOAAGlobalTemp (NOAA NCEI); Oceanic Niño Index (NOAA CPC, from NOAA PSL)"
PCM = "Data: Parallel Climate Model (NCAR)"
CONTROL = "Data: ACCESS-ESM1-5 control run (CSIRO, CC BY-SA 4.0)"


@cache
def aerosol() -> xr.Dataset:
    depth = xcp.tutorial.open_dataset("merra2").TOTEXTTAU.sel(lat=slice(-60, 60))
    return depth.cpd.preprocess("pinatubo").cpd.fit(**OPTIONS)


@cache
def surface() -> xr.Dataset:
    tas = xcp.tutorial.open_dataset("noaa").tas_anomaly.sel(time=slice("1979", "2010"))
    tas.attrs["long_name"] = "Surface temperature"
    anomalies = tas.cpd.preprocess(["el chichon", "pinatubo"])
    enso = xcp.tutorial.open_dataset("indices").oni
    return anomalies.cpd.fit(covariates={"ENSO": enso}, lags=9, **OPTIONS)


@cache
def pooled() -> xr.Dataset:
    runs = xcp.tutorial.open_dataset("ensemble").TREFHT
    return runs.cpd.preprocess(["agung", "el chichon", "pinatubo"]).cpd.fit(
        pool="member", **OPTIONS
    )


def origin() -> Any:
    depth = xcp.tutorial.open_dataset("merra2").TOTEXTTAU.sel(lat=slice(-60, 60))
    return depth.cpd.zonal_mean().cpd.preprocess().cpd.fit("auto", **OPTIONS).cpd.plot.onset()


def power() -> Any:
    tas = xcp.tutorial.open_dataset("noaa").tas_anomaly.sel(time=slice("1996", "2010"))
    return tas.cpd.preprocess("2003-06").cpd.power(steps=[3, 6, 24], **OPTIONS).cpd.plot.power()


def one_run() -> xr.Dataset:
    run = xcp.tutorial.open_dataset("ensemble").TREFHT.isel(member=-1)
    return run.cpd.preprocess("pinatubo").cpd.fit(**OPTIONS)


def apart() -> xr.Dataset:
    """The fit of the notebook on ensembles."""
    zonal = xcp.tutorial.open_dataset("ensemble").TREFHT.cpd.zonal_mean(bands=16)
    anomalies = zonal.cpd.preprocess(["agung", "el chichon", "pinatubo"])
    return anomalies.cpd.fit(**OPTIONS).sel(event="pinatubo")


def papers_aerosol() -> xr.Dataset:
    depth = xcp.tutorial.open_dataset("merra2").TOTEXTTAU.sel(lat=slice(-60, 60))
    noise = {"noise_variance": 1.1449, "nugget_variance": 0.3512}
    noise |= {"spatial_decay": 2.5679, "temporal_decay": 0.8336}
    anomalies = depth.cpd.preprocess("1991-06", seasonal="stl")
    return anomalies.cpd.fit((123.4, 19), priors=xcp.Priors(fixed=noise), **PAPER)


def papers_temperature() -> xr.Dataset:
    tas = xcp.tutorial.open_dataset("noaa").tas_anomaly.sel(time=slice("1985", "1995"))
    anomalies = tas.cpd.preprocess("1991-06", seasonal="stl")
    return anomalies.cpd.fit(window=("1991-07", "1993-07"), **PAPER)


def control() -> xr.Dataset:
    tas = xcp.tutorial.open_dataset("control").tas.sel(time=slice("0111", "0121"))
    return tas.cpd.preprocess("0117-06").cpd.fit(**OPTIONS)


def readme() -> Figure:
    fig, (left, right) = plt.subplots(
        1, 2, figsize=(13, 3.9), layout="constrained", width_ratios=[1.3, 1]
    )
    ds = xcp.tutorial.open_dataset("merra2")
    result = ds.TOTEXTTAU.cpd.preprocess().cpd.fit(origin=(123.4, 19), **OPTIONS)
    bar = {"label": "First affected month"}
    result.cpd.plot.onset(ax=left, cbar_kwargs=bar)
    result.cpd.plot.bands([-60, -20, 20, 60], ax=right, period=("1990", "1995"))
    right.set_ylabel("Added aerosol optical depth")
    return fig


def projected() -> Any:
    from cartopy.crs import Robinson

    return pooled().cpd.composite().cpd.plot.effect(projection=Robinson(180))


def life() -> Figure:
    """A made-up pulse, with its dates read off by the package's own definitions."""
    steps, fraction = np.arange(26), 0.25
    since = np.maximum(steps - 2.6, 0)
    curve = (1 - np.exp(-((since / 3.2) ** 3))) * np.exp(-since / 6.5)
    curve /= curve.max()
    at = {name: float(value[0]) for name, value in measure(curve[None], 0, fraction).items()}
    fig, ax = plt.subplots(figsize=(8, 3.8), layout="constrained")
    ax.stairs(curve, np.arange(len(steps) + 1), fill=True, color=style.MAIN, alpha=0.18)
    ax.plot(steps + 0.5, curve, "o-", color=style.MAIN, markersize=3)
    onset = int(at["arrival"])
    ax.axvspan(onset, onset + 1, color=style.ACCENT, alpha=0.25, linewidth=0)
    for level, name in ((ARRIVED, "1/10"), (1 / np.e, "1/e"), (fraction, "1/4")):
        ax.axhline(level, color="0.5", linewidth=0.7, linestyle=":")
        ax.text(26.2, level, name, va="center", color="0.3")
    notes = {
        "onset: the first step above a tenth": ((onset + 0.5, 1.1), (5.8, 1.17)),
        "peak, at peak_date": ((at["peak_time"], 1), (at["peak_time"] + 3, 0.98)),
        "recovery_date": ((at["recovery"], fraction), (at["recovery"] + 1, 0.55)),
    }
    for text, (point, place) in notes.items():
        ax.annotate(text, point, place, arrowprops={"arrowstyle": "->"})
    span = [(at["peak_time"] + lag, 1 / np.e) for lag in (0, at["e_folding"])]
    ax.annotate("", *span, arrowprops={"arrowstyle": "<->"})
    ax.text(at["peak_time"] + at["e_folding"] / 3, 1 / np.e + 0.03, "e_folding", ha="center")
    ax.text(at["peak_time"] + 0.5, 0.15, "integrated_effect: the area", color=style.MAIN)
    ax.set(xlim=(0, 26), ylim=(0, 1.28), xlabel="Time (steps)", ylabel="Effect (share of the peak)")
    ax.spines[["top", "right"]].set_visible(False)
    return fig


def of_aerosol(method: str, *arguments: Any, **options: Any) -> tuple[Callable[[], Any], str]:
    return lambda: getattr(aerosol().cpd.plot, method)(*arguments, **options), MERRA2


#: How each picture is drawn, and the credit beneath it.
PICTURES: dict[str, tuple[Callable[[], Any], str]] = {
    "pinatubo": (readme, ""),
    "life": (life, ""),
    "overview": of_aerosol("overview"),
    "effect": of_aerosol("effect", ("1991-07", "1991-09")),
    "peak": of_aerosol("peak"),
    "onset": of_aerosol("onset"),
    "recovery": of_aerosol("recovery"),
    "bands": of_aerosol("bands", period=("1990", "1995")),
    "panels": of_aerosol("panels", [50, 10, -40], period=("1990", "1995"), absolute=True),
    "latitude_time": of_aerosol("latitude_time", "effect", period=("1990", "1995")),
    "shift_by_latitude": of_aerosol("shift_by_latitude"),
    "shift_by_hemisphere": of_aerosol("shift_by_hemisphere"),
    "residuals": of_aerosol("residuals"),
    "paper_onset": (lambda: papers_aerosol().cpd.plot.onset(), MERRA2),
    "paper_temperature": (
        lambda: papers_temperature().cpd.plot.panels(col_wrap=3),
        "Data: NOAAGlobalTemp (NOAA NCEI)",
    ),
    "nothing": (lambda: control().cpd.plot.overview(), CONTROL),
    "covariate": (lambda: surface().isel(event=1).cpd.plot.covariate("ENSO"), NOAA),
    "lag_weights": (lambda: surface().isel(event=1).cpd.plot.lag_weights(), NOAA),
    "events": (lambda: surface().cpd.plot.events(), NOAA),
    "probability": (lambda: one_run().cpd.plot.probability(), PCM),
    "members": (lambda: apart().cpd.plot.members(period=("1992", "1993")), PCM),
    "composite": (projected, PCM),
    "origin": (origin, MERRA2),
    "power": (power, "Data: NOAAGlobalTemp (NOAA NCEI)"),
    "pathway": (
        lambda: surface().isel(event=1).cpd.plot.pathway(aerosol(), [-60, 60]),
        "Data: MERRA-2 (NASA GMAO); NOAAGlobalTemp (NOAA NCEI)",
    ),
}


def rendered(figure: Figure, pad: float = 0.1) -> Image.Image:
    file = io.BytesIO()
    figure.savefig(file, dpi=DPI, bbox_inches="tight", pad_inches=pad)
    plt.close(figure)
    return Image.open(file).convert("RGB")


def save(name: str) -> None:
    draw, credit = PICTURES[name]
    draw()
    picture = rendered(plt.gcf())
    if credit:
        foot = plt.figure()
        foot.text(0, 0, credit, size="x-small", color="0.35")
        line = rendered(foot, 0.05)
        size = max(picture.width, line.width), picture.height + line.height
        both = Image.new("RGB", size, "white")
        both.paste(picture)
        both.paste(line, (0, picture.height))
        picture = both
    # A palette makes the file a third of the size.
    small = picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=20)
    small.save(IMAGES / f"{name}.png", optimize=True, dpi=(DPI, DPI))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="by default all")
    names = parser.parse_args().names or list(PICTURES)
    if unknown := set(names) - set(PICTURES):
        parser.error(f"no picture is called {', '.join(unknown)}; choose among {list(PICTURES)}")
    plt.switch_backend("agg")
    for name in names:
        save(name)
        print(IMAGES / f"{name}.png", flush=True)
