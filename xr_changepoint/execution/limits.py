"""Refusing a fit that is too large, before any work is done."""

from dask.utils import format_bytes

from xr_changepoint.errors import InputError
from xr_changepoint.execution.memory import available_memory
from xr_changepoint.paper.model.geometry import Layout

MAX_DENSE_PLACES = 5000
MAX_RINGS = 400
MAX_STEPS = 50_000
#: The paper's model has tables of every pair of steps.
MAX_SAMPLED_STEPS = 6000
#: The anomalies, their way back, the result's series and the copies on the way, with some to spare.
_BYTES_A_VALUE = 200
_SHORTER = "Select the years around the event, or average into longer steps with .resample()."


def _table_memory(n_steps: int) -> int:
    return 8 * 25 * n_steps**2


def estimate_memory(layout: Layout, n_steps: int, chains: int, workers: int) -> int:
    """Bytes that a fit needs at its peak, counted from the arrays that it holds."""
    field = 8 * len(layout.lat) * n_steps
    blocks = 8 * (layout.n_lon // 2 + 1) * layout.n_ring**2
    tables = _table_memory(n_steps)
    shared = 6 * field + 16 * blocks
    return (
        shared + chains * (3 * field + 9 * blocks) + workers * (14 * field + 13 * blocks + tables)
    )


def check_size(layout: Layout, n_steps: int, chains: int, workers: int, local: bool) -> None:
    """Raise `InputError` past the sampler's limits or, if `local`, past this machine's memory."""
    need = estimate_memory(layout, n_steps, chains, min(workers, chains))
    estimate = f"It would need about {format_bytes(need)}."
    smaller = "Let it be coarsened, with resolution='auto' or a wider spacing"
    if n_steps > MAX_SAMPLED_STEPS:
        raise InputError(
            f"The record has {n_steps} steps and the limit of the paper's model is "
            f"{MAX_SAMPLED_STEPS}. {estimate} Fit without the options that ask for that model, "
            f"such as response, or shorten the record. {_SHORTER}"
        )
    if layout.n_lon == 1 and layout.n_ring > MAX_DENSE_PLACES:
        raise InputError(
            f"These {layout.n_ring} places do not form rings round the globe, and the limit for "
            f"such data is {MAX_DENSE_PLACES}. {estimate} {smaller}, keep all longitudes, or "
            "take .cpd.zonal_mean()."
        )
    if layout.n_lon > 1 and layout.n_ring > MAX_RINGS:
        raise InputError(
            f"The grid has {layout.n_ring} latitudes and the limit is {MAX_RINGS}. {estimate} "
            f"{smaller}, or select fewer latitudes."
        )
    if local and need > (free := available_memory()):
        raise InputError(
            f"This fit is too large for the {format_bytes(free)} of memory that is free. "
            f"{estimate} {smaller}, run fewer chains, or use a dask.distributed client."
        )


def fits_in_memory(n_values: int) -> bool:
    """Whether data of this size and their result can be held, or must go through in chunks."""
    return _BYTES_A_VALUE * n_values < available_memory()


def check_input_size(n_values: int, n_steps: int) -> None:
    """Raise `InputError` if the data's shape alone rules out a fit, before they are loaded."""
    if n_steps > MAX_STEPS:
        raise InputError(f"The record has {n_steps} steps and the limit is {MAX_STEPS}. {_SHORTER}")
    if (need := 3 * 8 * n_values) > (free := available_memory()):
        raise InputError(
            f"These data must be held in memory, and need {format_bytes(need)} with only "
            f"{format_bytes(free)} free. Select fewer years or members, or coarsen the grid. "
            "fit(resolution='auto') takes a large grid in chunks."
        )
