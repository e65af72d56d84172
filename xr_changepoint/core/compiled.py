"""How the hot loops are compiled, and kept on disk for the next run."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _compiler(**options: Any) -> Callable[[Function], Function]:
    def compile_on_first_call(function: Function) -> Function:
        compiled: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
        # With no folder to write in, or a numba whose private names have changed, each process
        # compiles anew.
        with suppress(RuntimeError, OSError, ImportError, AttributeError, TypeError):
            from xr_changepoint.core.code_cache import CodeCache

            compiled._cache = CodeCache(function)
        return compiled

    return compile_on_first_call


def _without_reference_counts() -> dict[str, bool]:
    """numba's private option for that, if it still has it."""
    with suppress(ImportError):
        from numba.core.cpu import CPUTargetOptions

        if hasattr(CPUTargetOptions, "_nrt"):
            return {"_nrt": False}
    return {}


# Full fastmath lets sums be reordered, and fresh code and cached code then order them differently,
# so that one seed gives two sets of draws. Left unset, it would be taken from the first caller.
_FUSED = {"contract"}

#: Cached on disk, and free of the GIL so that chains can share a process.
kernel = _compiler(fastmath=False)

#: For long loops of products and sums, which may be fused into one instruction.
vector_kernel = _compiler(fastmath=_FUSED)

#: The same two for inner kernels that allocate nothing. Without reference counting, a call that
#: passes a dozen arrays costs nanoseconds, and it is made millions of times.
leaf = _compiler(fastmath=False, **_without_reference_counts())
vector_leaf = _compiler(fastmath=_FUSED, **_without_reference_counts())
