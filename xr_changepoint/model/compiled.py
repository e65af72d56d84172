"""How the hot loops are compiled, and kept on disk for the next run."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

Function = TypeVar("Function", bound=Callable[..., Any])


def _source_digest(folder: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted(folder.rglob("*.py")):
        # An editor's lock file can be a link to nowhere.
        with suppress(OSError):
            digest.update(f"\0{path.relative_to(folder).as_posix()}\0".encode() + path.read_bytes())
    return digest.hexdigest()


_PACKAGE_DIGEST = _source_digest(Path(__file__).parents[1])


class _PackageCache(FunctionCache):
    """A cache that goes stale when any file of the package changes, and never stops a fit.

    numba's own looks only at the function's file, though the machine code also holds the kernels
    and constants that it uses from other files.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp(), _PACKAGE_DIGEST
        self._cache_file = IndexDataCacheFile(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Another user's files in a shared installation may be unreadable.
        with suppress(OSError):
            return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        # The disk or a quota may be full.
        with suppress(OSError):
            super().save_overload(sig, data)


def _compiler(**options: Any) -> Callable[[Function], Function]:
    def compile_on_first_call(function: Function) -> Function:
        compiled: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
        # numba raises this if it finds no folder to write in; each process then compiles anew.
        with suppress(RuntimeError):
            compiled._cache = _PackageCache(function)
        return compiled

    return compile_on_first_call


# Full fastmath lets sums be reordered, and fresh code and cached code then order them differently,
# so that one seed gives two sets of draws. Left unset, it would be taken from the first caller.
_FUSED = {"contract"}

#: Cached on disk, and free of the GIL so that chains can share a process.
kernel = _compiler(fastmath=False)

#: For long loops of products and sums, which may be fused into one instruction.
vector_kernel = _compiler(fastmath=_FUSED)

#: The same two for inner kernels that allocate nothing. Without reference counting, a call that
#: passes a dozen arrays costs nanoseconds, and it is made millions of times.
leaf = _compiler(fastmath=False, _nrt=False)
vector_leaf = _compiler(fastmath=_FUSED, _nrt=False)
