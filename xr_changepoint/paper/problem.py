"""What is to be fitted, as plain data that can be hashed and sent to a worker."""

import hashlib
from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np
from dask.utils import format_bytes

from xr_changepoint._types import Array
from xr_changepoint.core.limits import free_memory
from xr_changepoint.errors import InputError
from xr_changepoint.paper.geometry import Geometry
from xr_changepoint.paper.priors import Priors

#: The model has matrices over every pair of places or of rings, and over every pair of steps.
MAX_DENSE_PLACES, MAX_RINGS, MAX_STEPS = 5000, 400, 6000
#: Filling a masked grid up to whole rings pays from this many places, and this share of the rings.
MASKED_RINGS_FROM, _MIN_RING_SHARE = 400, 0.4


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
    def geometry(self) -> Geometry:
        auto = _MIN_RING_SHARE if len(self.lat) >= MASKED_RINGS_FROM else 1.0
        least_share = {"auto": auto, "fft": 0.0, "dense": np.inf}[self.operator]
        geometry = Geometry(self.lat, self.lon, least_share)
        if self.operator == "fft" and geometry.n_lon == 1:
            raise InputError(
                "operator='fft' needs rings of latitude whose longitudes are evenly spaced round "
                "the globe, and these places are not. Use operator='auto'."
            )
        return geometry

    @cached_property
    def fingerprint(self) -> str:
        """Equal only for equal data and settings."""
        values = (getattr(self, item.name) for item in fields(self))
        brief = [
            (v.shape, hashlib.sha256(v.tobytes()).digest()) if isinstance(v, np.ndarray) else v
            for v in values
        ]
        return hashlib.sha256(repr(brief).encode()).hexdigest()

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self.fingerprint == other.fingerprint


def check_size(problem: Problem, chains: int, workers: int) -> None:
    """Raise `InputError` past the sampler's limits, or the memory free for local `workers`."""
    geometry, n_steps = problem.geometry, problem.values.shape[1]
    # Counted from the arrays that the model, each chain and each running task hold.
    series, blocks = 8 * geometry.size * n_steps, 8 * geometry.n_wave * geometry.n_ring**2
    need = 6 * series + 21 * blocks + 64 * n_steps**2 + chains * (4 * series + 9 * blocks)
    need += min(max(workers, 1), chains) * (14 * series + 13 * blocks + 200 * n_steps**2)
    most = MAX_RINGS if geometry.n_lon > 1 else MAX_DENSE_PLACES
    remedy = "Let it be coarsened, with resolution='auto' or a spacing in degrees"
    if n_steps > MAX_STEPS:
        cause = f"The record has {n_steps} steps and the limit of the paper's model is {MAX_STEPS}"
        remedy = "Select the years around the event, or average in time with .resample()"
    elif geometry.n_ring > most:
        kind = "latitudes" if geometry.n_lon > 1 else "places that form no rings round the globe"
        cause = f"There are {geometry.n_ring} {kind}, and the limit of the paper's model is {most}"
    elif workers and need > (free := free_memory()):
        cause = f"This fit is too large for the {format_bytes(free)} of memory that is free"
        remedy += ", run fewer chains, or use a dask.distributed client"
    else:
        return
    raise InputError(f"{cause}. It would need about {format_bytes(need)}. {remedy}.")
