"""Write the files of the current format: ``python -m tests.saved.make``.

Run it once for each new format version. Files of older versions stay as they are.
"""

from contextlib import suppress
from pathlib import Path
from unittest import mock

import numpy as np
import xarray as xr

import xr_changepoint as xcp
from xr_changepoint import result as results
from xr_changepoint.execution import checkpoint, driver
from xr_changepoint.paper.sampler import run
from xr_changepoint.prepare.provenance import record

FOLDER = Path(__file__).parent


def simulated() -> xr.Dataset:
    """A step of 12 K that spreads over six places."""
    truth = xcp.simulate(
        shift=12,
        lat=[-10, 0, 10],
        lon=[0, 10],
        origin=(0, 0),
        n_steps=48,
        tau0=30,
        beta=(0, 0),
        lag_variance=0.2,
        seed=0,
    )
    return truth.assign(
        y=(truth.y + 280).assign_attrs(units="K", long_name="Simulated temperature")
    )


class Stop(Exception):
    pass


def fit_with(path: Path, response: str = "step") -> xr.Dataset:
    """A short fit of whole numbers, so that the data are the same to the bit on any machine."""
    steps, places = np.arange(24), np.arange(3)[:, None]
    values = (7 * steps**2 + 5 * places * steps) % 11 + 40.0 * (steps >= 12 + places)
    data = xr.DataArray(values, {"lat": [0.0, 10, 20], "time": steps})
    options = {"chains": 2, "warmup": 20, "draws": 20, "seed": 0, "scheduler": "synchronous"}
    return data.cpd.fit(response=response, progress=False, checkpoint=path, **options)


def write_unfinished_checkpoint(path: Path, response: str = "step") -> None:
    save = checkpoint.save

    def save_and_stop(*arguments) -> None:
        save(*arguments)
        if arguments[-1][0].chains[0].scalars:
            raise Stop

    with (
        mock.patch.object(checkpoint, "save", save_and_stop),
        mock.patch.object(driver, "_SAVING_SHARE", np.inf),
        mock.patch.object(run, "_LONGEST_TASK", 7),
        suppress(Stop),
    ):
        fit_with(path, response)


def main() -> None:
    anomalies = simulated().y.cpd.preprocess("2002-07", detrend=False)
    result = anomalies.cpd.fit((0, 0), response="step", chains=2, draws=50, seed=0)
    for name, saved in {
        f"anomalies_v{record.FORMAT_VERSION}.nc": anomalies,
        f"result_v{results.FORMAT_VERSION}.nc": result,
    }.items():
        if not (FOLDER / name).exists():
            saved.to_netcdf(FOLDER / name)
    if not (path := FOLDER / f"checkpoint_v{checkpoint.FORMAT_VERSION}.npz").exists():
        write_unfinished_checkpoint(path)


if __name__ == "__main__":
    main()
