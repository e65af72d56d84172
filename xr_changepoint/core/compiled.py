"""How the hot loops are compiled, and kept on disk for the next run.

numba renews a kernel's cache only when the kernel's own file changes. After editing a kernel that
other files call, delete the ``__pycache__`` folders.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
#: No kernel is passed as a value, so none needs the time to compile a wrapper for C.
_SHARED: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def _compiler(**options: Any) -> Callable[[Function], Function]:
    def compile_on_first_call(function: Function) -> Function:
        compiled: Any = numba.njit(**_SHARED, **options)(function)
        with suppress(RuntimeError):  # With no folder to write in, each process compiles anew.
            compiled.enable_caching()
        return compiled

    return compile_on_first_call


#: Free of the GIL, so that chains can share a process.
kernel = _compiler(fastmath=False)
#: For long loops of products and sums, which may be fused. Full fastmath would reorder the sums,
#: differently in fresh and in cached code, so that one seed gave two sets of draws.
vector_kernel = _compiler(fastmath={"contract"})
#: The same without reference counting, for inner kernels that allocate nothing.
vector_leaf = _compiler(fastmath={"contract"}, _nrt=False)
#: For kernels that allocate nothing, which compile far sooner without reference counting;
#: and for those of them that Python never calls, which need no wrapper for it.
lean = _compiler(fastmath=False, _nrt=False)
leaf = _compiler(fastmath=False, _nrt=False, no_cpython_wrapper=True)
#: The same for sums that may be reordered. Inlined, they are the same in fresh and in cached code.
_SUMMING: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "_nrt": False, "forceinline": True}
summing = _compiler(**_SUMMING)
summing_leaf = _compiler(**_SUMMING, no_cpython_wrapper=True)
