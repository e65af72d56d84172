"""What is to be fitted, as plain data that can be hashed and sent to a worker."""

import hashlib
from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np
from dask.utils import format_bytes

from xr_changepoint._types import Array
from xr_changepoint.core.limits import free_memory
from xr_changepoint.errors import InputError
from xr_changepoint.paper.geometry import Layout, lay_out
from xr_changepoint.paper.priors import Priors

#: The model has matrices over every pair of places or of rings, and over every pair of steps.
MAX_DENSE_PLACES, MAX_RINGS, MAX_STEPS = 5000, 400, 6000


@dataclass(frozen=True, eq=False)
class Problem:
    """Anomalies at N places and M steps, and the choice of model."""

    #: (N, M), NaN in gaps. Every place has some data.
    values: Array
    lat: Array
    lon: Array
    #: Index of the place that the change spreads from; None for no diffusion.
    origin: int | None = None
    variance: str = "equal"
    slope: bool = True
    #: First and last step allowed as the earliest onset; None for the whole record.
    window: tuple[int, int] | None = None
    #: (M, B) series, such as a level and a trend, with a free coefficient at each place.
    baseline: Array | None = None
    #: (M, C) more such series, whose coefficients are reported.
    covariates: Array | None = None
    priors: Priors = field(default_factory=Priors)
    operator: str = "auto"
    #: Whether there is a change, if other evidence has settled that.
    changed: bool | None = None

    def given(self, changed: bool) -> "Problem":
        """With `changed` settled. Without a change there is no variance model to choose."""
        variance = "equal" if self.variance == "auto" and not changed else self.variance
        return replace(self, changed=bool(changed), variance=variance)

    @property
    def layout(self) -> Layout:
        return lay_out(self.lat, self.lon, self.operator)

    @cached_property
    def fingerprint(self) -> str:
        """Equal only for equal data and settings."""
        digest = hashlib.sha256()
        for item in fields(self):
            value = getattr(self, item.name)
            if isinstance(value, np.ndarray):
                digest.update(repr(value.shape).encode())
                digest.update(np.ascontiguousarray(value).data)
            else:
                digest.update(repr(value).encode())
        return digest.hexdigest()

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self.fingerprint == other.fingerprint


def check_size(problem: Problem, chains: int, workers: int) -> None:
    """Raise `InputError` past the sampler's limits, or the memory free for local `workers`."""
    layout, n_steps = problem.layout, problem.values.shape[1]
    # Counted from the arrays that the model, each chain and each running task hold.
    series, blocks = 8 * len(layout.lat) * n_steps, 8 * (layout.n_lon // 2 + 1) * layout.n_ring**2
    need = 6 * series + 16 * blocks + chains * (3 * series + 9 * blocks)
    need += min(max(workers, 1), chains) * (14 * series + 13 * blocks + 200 * n_steps**2)
    most = MAX_RINGS if layout.n_lon > 1 else MAX_DENSE_PLACES
    remedy = "Let it be coarsened, with resolution='auto' or a spacing in degrees"
    if n_steps > MAX_STEPS:
        cause = f"The record has {n_steps} steps and the limit of the paper's model is {MAX_STEPS}"
        remedy = "Select the years around the event, or average in time with .resample()"
    elif layout.n_ring > most:
        counted = "latitudes" if layout.n_lon > 1 else "places that form no rings round the globe"
        cause = f"There are {layout.n_ring} {counted}, and the limit of the paper's model is {most}"
    elif workers and need > (free := free_memory()):
        cause = f"This fit is too large for the {format_bytes(free)} of memory that is free"
        remedy += ", run fewer chains, or use a dask.distributed client"
    else:
        return
    raise InputError(f"{cause}. It would need about {format_bytes(need)}. {remedy}.")
