"""The paper's aerosol table beside our fits: ``python -m benchmarks.aerosol_table [free] [held]``.

`free` estimates the noise, and `held` fixes its four parameters at the paper's values. A fit that
has not converged gets no column: the reasons are printed instead.
"""

import sys
import warnings

import numpy as np
import xarray as xr

import xr_changepoint as xcp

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
HELD = {"free": {}, "held": {name: PAPER[name][0] for name in list(PAPER)[-4:]}}


def fit(noise: str, **options) -> xr.Dataset:
    """The paper's model of its 768 cells."""
    depth = xcp.tutorial.open_dataset("merra2").TOTEXTTAU.sel(lat=slice(-60, 60))
    priors = xcp.Priors(no_change="uniform", fixed=HELD[noise])
    settings = {"response": "step", "noise": "separable", "warmup": 600, "seed": 1}
    return depth.cpd.preprocess().cpd.fit(PINATUBO, priors=priors, **settings | options)


def column(result: xr.Dataset) -> dict[str, tuple[float, ...]]:
    """Mean and 95% interval of each of the paper's parameters that was estimated."""
    draws = dict(zip(result.parameter.values, result.parameter_draws.values, strict=True))
    for field, mean in {"shift": "gamma0", "slope": "gamma1"}.items():
        draws[f"{field}_variance"] = (draws[f"{field}_spread"] * draws[mean]) ** 2
    return {
        name: (draws[name].mean(), *np.quantile(draws[name], [0.025, 0.975]))
        for name in PAPER
        if name in draws
    }


def main(names: list[str], **options) -> None:
    columns = {"Paper": PAPER}
    for name in names or HELD:
        result = fit(name, **options)
        print(f"Noise {name}: {result.attrs['draws']} draws a chain.")
        if result.converged:
            columns[f"Noise {name}"] = column(result)
        else:
            print("Not converged.", result.attrs["convergence_problems"])
    print("| Parameter |", " | ".join(columns), "|")
    for name in PAPER:
        rows = (values.get(name) for values in columns.values())
        cells = ["{:.3g} ({:.3g} to {:.3g})".format(*row) if row else "held" for row in rows]
        print(f"| `{name}` |", " | ".join(cells), "|")


if __name__ == "__main__":
    warnings.simplefilter("ignore", xcp.ConvergenceWarning)
    if unknown := set(sys.argv[1:]) - set(HELD):
        sys.exit(f"No such fit: {', '.join(unknown)}. Choose from {', '.join(HELD)}.")
    main(sys.argv[1:])
