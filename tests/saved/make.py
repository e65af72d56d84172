"""Write a result of the current format: ``python -m tests.saved.make``.

Run it once for each new format version. Files of older versions stay as they are.
"""

from pathlib import Path

import xr_changepoint as xcp
from xr_changepoint.result.variables import FORMAT_VERSION

FOLDER = Path(__file__).parent


def main() -> None:
    """The paper's model of a step of 12 K that spreads over six places."""
    places = {"lat": [-10, 0, 10], "lon": [0, 10], "origin": (0, 0)}
    front = {"tau0": 30, "beta": (0, 0), "lag_variance": 0.2}
    truth = xcp.simulate(shift=12, n_steps=48, seed=0, **places, **front)
    data = (truth.y + 280).assign_attrs(units="K", long_name="Simulated temperature")
    anomalies = data.cpd.preprocess("2002-07", detrend=False)
    if not (path := FOLDER / f"result_v{FORMAT_VERSION}.nc").exists():
        anomalies.cpd.fit(
            (0, 0), model="paper", chains=2, draws=50, seed=0, progress=False
        ).to_netcdf(path)


if __name__ == "__main__":
    main()
