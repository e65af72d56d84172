"""Shared by the long checks. Each prints its figures, which the manual repeats."""

import numpy as np
import pandas as pd
import xarray as xr

import xr_changepoint as xcp

FIRST_SEED = 2_000_000
QUIET = {"progress": False, "scheduler": "synchronous"}


def fit_simulated(sim, seed, **options):
    return sim.y.cpd.fit(origin=(sim.origin_lon, sim.origin_lat), seed=seed, **QUIET, **options)


def study(design, count=20, extra=lambda result, sim: {}, **options):
    """One row of scores for each of `count` simulated data sets."""
    rows = []
    for seed in range(FIRST_SEED, FIRST_SEED + count):
        sim = xcp.simulate(seed=seed, **design)
        result = fit_simulated(sim, seed, **options)
        rows.append(
            xcp.score(result, sim)
            | {"converged": result.converged, "pulse": result.attrs["response"] == "pulse"}
            | {"p_any_change": float(result.p_any_change)}
            | extra(result, sim)
        )
        report(seed, **rows[-1])
    table = pd.DataFrame(rows)
    report(design, **table.mean())
    return table


def report(title, **figures):
    print(
        "\nFIGURES",
        title,
        {name: np.round(np.asarray(value, float), 3).tolist() for name, value in figures.items()},
    )


def merra2(data_dir):
    return xr.load_dataset(data_dir / "merra2_aod_t50_48x24_1986-1995.nc")


def months(onset, since):
    """Whole months from `since` ("1991-06") to each onset; NaN where there is none."""
    year, month = map(int, since.split("-"))
    return (onset.dt.year - year) * 12 + onset.dt.month - month
