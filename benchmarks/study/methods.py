"""The methods compared. Each takes a simulated data set and returns what `score` takes."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import xarray as xr

import xr_changepoint as xcp
from benchmarks import peers
from benchmarks.study.design import Setting
from xr_changepoint.scan import scan

TUNED = Path(__file__).with_name("tuned.json")
# Data sets in a setting, and how many of them a slow method fits.
_ALL, _SUBSET = 100, 20

# The names of the parameters in a result, which the simulator's attributes share but for gamma0.
PARAMETERS = (
    "level",
    "gamma0",
    "nugget_variance",
    "noise_variance",
    "spatial_decay",
    "temporal_decay",
    "tau0",
    "beta_lon",
    "beta_lat",
    "lag_variance",
    "lag_decay",
)


def true_parameters(sim: xr.Dataset) -> dict[str, float]:
    """The values that generated `sim`."""
    truth = {name: sim.attrs["shift" if name == "gamma0" else name] for name in PARAMETERS}
    if sim.attrs["variance_change"]:
        truth["extra_variance"] = sim.attrs["variance_change"]
    return truth


def _fit_with_defaults(sim: xr.Dataset, **settings) -> xr.Dataset:
    return sim.y.cpd.fit(
        origin=(sim.attrs["origin_lon"], sim.attrs["origin_lat"]),
        variance="increase" if sim.attrs["variance_change"] else "equal",
        seed=sim.attrs["seed"],
        progress=False,
        scheduler="synchronous",
        **settings,
    )


def _fit_as_the_paper(sim: xr.Dataset, **priors) -> xr.Dataset:
    return _fit_with_defaults(sim, model="paper", slope=False, priors=xcp.Priors(**priors))


def _fit_knowing_the_parameters(sim: xr.Dataset) -> xr.Dataset:
    return _fit_as_the_paper(sim, fixed=true_parameters(sim))


def _at_each_place(method: Callable, sim: xr.Dataset, **settings) -> xr.Dataset:
    return method(sim.y, **settings)


class Method(NamedTuple):
    label: str
    fit: Callable[..., xr.Dataset]
    data_sets: int
    is_tuned: bool = False


METHODS = {
    "paper": Method("Ours, paper's settings", _fit_as_the_paper, _ALL),
    "defaults": Method("Ours, defaults", _fit_with_defaults, _SUBSET),
    "limit": Method("Limit", _fit_knowing_the_parameters, _SUBSET),
    "1d": Method("1D", partial(_at_each_place, partial(scan, method="bayes")), _ALL, True),
    "bic": Method("BIC", partial(_at_each_place, partial(scan, method="bic")), _ALL, True),
    "ruptures": Method("ruptures", partial(_at_each_place, peers.run_ruptures), _ALL, True),
    "rbeast": Method("Rbeast", partial(_at_each_place, peers.run_rbeast), _ALL, True),
}


def applies(method: str, setting: Setting) -> bool:
    """Told that nothing changes, the limit would have nothing left to estimate."""
    return method != "limit" or setting.has_change


def data_sets_for(method: str, setting: Setting) -> int:
    """False alarms are rare, so even a slow method fits every data set without a change."""
    return METHODS[method].data_sets if setting.has_change else _ALL


def tuned_options(method: str, setting: Setting) -> dict:
    """The keywords that tuning chose for `method` at this change in variance."""
    if not METHODS[method].is_tuned:
        return {}
    return json.loads(TUNED.read_text())[method][str(setting.variance_change)]["options"]
