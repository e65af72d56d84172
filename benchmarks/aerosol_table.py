"""The paper's aerosol table beside our fits: ``python -m benchmarks.aerosol_table [held] [free]``.

`held` fixes the noise's four parameters at the paper's values, and `free` estimates them. Each of
our entries is marked if it lies outside the paper's interval, spans several fronts, or has not
converged.
"""

import sys
import time
import warnings
from functools import cache

import numpy as np
import xarray as xr

import xr_changepoint as xcp
from xr_changepoint.paper.diagnostics import MAX_R_HAT, MIN_ESS

PINATUBO = (123.4, 19)
#: Posterior mean and 95% interval under equal variances, from Shi-Jun, Shand and Li.
PAPER = {
    "level": (0.2754, 0.0754, 0.4808),
    "gamma0": (4.2408, 3.4503, 4.7342),
    "gamma1": (-0.0820, -0.0996, -0.0646),
    "beta_lon": (-0.0186, -0.1488, 0.1020),
    "beta_lat": (0.5404, 0.1562, 0.9623),
    "lag_variance": (0.9036, 0.4766, 1.786),
    "lag_decay": (0.8084, 0.3817, 1.7390),
    "shift_variance": (1.5794, 1.0757, 2.1393),
    "slope_variance": (0.0006, 0.0004, 0.0011),
    "shift_decay": (6.7958, 4.1403, 10.7769),
    "slope_decay": (6.5380, 4.3915, 9.9309),
    "noise_variance": (1.1449, 1.0131, 1.3127),
    "nugget_variance": (0.3512, 0.2563, 0.5245),
    "spatial_decay": (2.5679, 2.0745, 2.9091),
    "temporal_decay": (0.8336, 0.7161, 0.9198),
}
HELD = {"held": {name: PAPER[name][0] for name in list(PAPER)[-4:]}, "free": {}}
#: Each field of sizes, and its mean in the prior.
FIELDS = {"shift": "gamma0", "slope": "gamma1"}
ROWS = ["level", "gamma0", "cells' shift", "gamma1", "cells' slope", *list(PAPER)[3:]]


@cache
def anomalies() -> xr.DataArray:
    depth = xcp.tutorial.open_dataset("merra2").TOTEXTTAU.sel(lat=slice(-60, 60))
    return depth.cpd.preprocess("1991-06", seasonal="stl")


def fit(noise: str, **options) -> xr.Dataset:
    """The paper's model of its 768 cells."""
    settings = {"priors": xcp.Priors(fixed=HELD[noise]), "seed": 1, "scheduler": "synchronous"}
    return anomalies().cpd.fit(PINATUBO, model="paper", **settings | options)


def column(result: xr.Dataset) -> dict[str, str]:
    """Mean, 95% interval and marks of each row that was estimated."""
    draws = dict(zip(result.parameter.values, result.parameter_draws.values, strict=True))
    sources = {name: [name] for name in draws}
    for field, mean in FIELDS.items():
        draws[f"{field}_variance"] = (draws[f"{field}_spread"] * draws[mean]) ** 2
        sources[f"{field}_variance"] = [f"{field}_spread", mean]
        cells = result[f"{field}_draws"] / anomalies().sel(time=slice(None, "1991-05")).std(
            "time", ddof=1
        )
        draws[f"cells' {field}"] = cells.mean(["lat", "lon"]).values
        sources[f"cells' {field}"] = list(result.parameter.values)
    statistics = result.parameters.to_pandas()
    enough = statistics[["ess_bulk", "ess_tail"]].min(axis=1) >= MIN_ESS
    converged = enough & (statistics.r_hat < MAX_R_HAT)
    entries = {}
    for name in filter(draws.__contains__, ROWS):
        mean, (lower, upper) = draws[name].mean(), np.quantile(draws[name], [0.025, 0.975])
        marks = {
            "outside": name in PAPER and not PAPER[name][1] <= mean <= PAPER[name][2],
            "range over fronts": "fronts" in result.attrs,
            "not converged": not converged[sources[name]].all(),
        }
        said = [mark for mark, applies in marks.items() if applies]
        entries[name] = ", ".join([interval(mean, lower, upper), *said])
    return entries


def interval(*values: float) -> str:
    return "{:.3g} ({:.3g} to {:.3g})".format(*values)


def main(names: list[str], **options) -> None:
    columns = {"Paper": {name: interval(*row) for name, row in PAPER.items()}}
    for name in names or HELD:
        start = time.process_time()
        result = fit(name, **options)
        seconds, facts = time.process_time() - start, result.attrs
        verdict = "Converged." if result.converged else facts["convergence_problems"]
        print(f"Noise {name}: {facts['draws']} draws a chain in {seconds:.0f} s of CPU.", verdict)
        if "fronts_note" in facts:
            print(facts["fronts_note"])
        columns[f"Noise {name}"] = dict.fromkeys(HELD[name], "held") | column(result)
    print("| Parameter |", " | ".join(columns), "|")
    print("|---" * (len(columns) + 1) + "|")
    for name in ROWS:
        print(f"| {name} |", " | ".join(each.get(name, "") for each in columns.values()), "|")


if __name__ == "__main__":
    warnings.simplefilter("ignore", xcp.ConvergenceWarning)
    if unknown := set(sys.argv[1:]) - set(HELD):
        sys.exit(f"No such fit: {', '.join(unknown)}. Choose from {', '.join(HELD)}.")
    main(sys.argv[1:])
