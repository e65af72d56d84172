"""Refusing data that are too large, before any work is done."""

import psutil
from dask.utils import format_bytes

from xr_changepoint.errors import InputError

MAX_STEPS = 50_000
#: The anomalies, their way back, the result's series and the copies on the way, with some to spare.
_BYTES_A_VALUE = 200


def free_memory() -> int:
    """The bytes that are free on the host, or the cap of a container if that is less."""
    from distributed import system  # It is slow to import.

    return min(psutil.virtual_memory().available, system.MEMORY_LIMIT)


def fits_in_memory(n_values: int) -> bool:
    """Whether data of this size and their result can be held, or must go through in chunks."""
    return _BYTES_A_VALUE * n_values < free_memory()


def check_input_size(n_values: int, n_steps: int) -> None:
    """Raise `InputError` if the data's shape alone rules out a fit, before they are loaded."""
    if n_steps > MAX_STEPS:
        raise InputError(
            f"The record has {n_steps} steps and the limit is {MAX_STEPS}. Select the years around "
            "the event, or average into longer steps with .resample()."
        )
    if (need := 3 * 8 * n_values) > (free := free_memory()):
        raise InputError(
            f"These data must be held in memory, and need {format_bytes(need)} with only "
            f"{format_bytes(free)} free. Select fewer years or members, or coarsen the grid. "
            "fit(resolution='auto') takes a large grid in chunks."
        )
