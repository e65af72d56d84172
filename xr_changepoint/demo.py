"""The main job in one command: ``python -m xr_changepoint.demo [simulated|merra2]``."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from xr_changepoint.io import tutorial

_CREDITS = {
    "simulated": "SIMULATED data: a made-up eruption, not an observation.",
    "merra2": "Data: MERRA-2 (NASA GMAO), coarsened by Sandia National Laboratories.",
}
#: The centre of the MERRA-2 cell that holds Pinatubo, as (lon, lat).
_ORIGIN = (123.4, 19.0)


def main(arguments: Sequence[str] | None = None) -> int:
    """Fit an eruption's aerosol, print the summary and save the overview figure.

    The `arguments` are by default this process's. It returns 1 if the fit has not converged.
    """
    parser = argparse.ArgumentParser(
        prog="python -m xr_changepoint.demo",
        description="Find when, where and by how much an eruption changed aerosol depth.",
    )
    parser.add_argument(
        "data",
        nargs="?",
        choices=list(_CREDITS),
        default="simulated",
        help="simulated (the default) needs no network; merra2 is Pinatubo, a 4 MB download",
    )
    parser.add_argument(
        "--output", type=Path, default=Path("build"), help="folder for the figure (default: build)"
    )
    options = parser.parse_args(arguments)
    path = options.output / f"overview-{options.data}.png"
    try:
        # Before the fit, so that a folder that cannot be made does not cost its result.
        options.output.mkdir(parents=True, exist_ok=True)
        aerosol = tutorial.open_dataset(options.data).TOTEXTTAU.sel(lat=slice(-60, 60))
    except (ImportError, OSError) as error:
        parser.exit(2, f"{error}\n")
    if options.data == "simulated":
        aerosol = aerosol.thin(lon=4)  # A first look should be quick.

    print(_CREDITS[options.data])
    print("Fitting. The first run also compiles some code.", flush=True)
    result = aerosol.cpd.preprocess().cpd.fit(origin=_ORIGIN, seed=0)
    print(f"\n{result.cpd.summary()}\n")
    _save_overview(result, _CREDITS[options.data], path)
    print(f"{_CREDITS[options.data]}\nSaved the overview figure to {path}")
    return 0 if result.converged else 1


def _save_overview(result: xr.Dataset, credit: str, path: Path) -> None:
    from matplotlib.figure import Figure

    # A Figure made without pyplot needs no display.
    figure = Figure(figsize=(12, 8.5), layout="constrained")
    # In a subfigure, so that the credit gets a line of its own below the page's legend.
    result.cpd.plot.overview(fig=figure.subfigures())
    figure.supxlabel(credit, x=0.01, ha="left", fontsize="medium", fontweight="bold")
    figure.savefig(path, dpi=150)


if __name__ == "__main__":
    raise SystemExit(main())
