"""Compiled code on disk. All use of numba's private caching classes is here."""

import ast
import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps

_PACKAGE = Path(__file__).parents[1]


@cache
def _read(path: Path) -> tuple[bytes, set[Path]]:
    """A source file's digest, and the files of the package that it imports by absolute name."""
    source, names = path.read_bytes(), []
    for node in ast.parse(source).body:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [f"{node.module}", *(f"{node.module}.{alias.name}" for alias in node.names)]
    ours = (name.split(".") for name in names if name.startswith(f"{_PACKAGE.name}."))
    stems = [_PACKAGE.parent.joinpath(*parts) for parts in ours]
    files = (file for stem in stems for file in (stem.with_suffix(".py"), stem / "__init__.py"))
    return hashlib.sha256(source).digest(), set(filter(Path.is_file, files))


def _source_digest(path: Path) -> bytes:
    """Of a file and all that it imports from the package, directly or not."""
    found = [path]
    for file in found:
        found += _read(file)[1].difference(found)
    return hashlib.sha256(b"".join(sorted(_read(file)[0] for file in found))).digest()


class _CheckedFiles(IndexDataCacheFile):
    """Machine code with a checksum, since loading damaged code can crash the process."""

    def __init__(self, folder: str, name: str, digest: bytes) -> None:
        super().__init__(folder, name, digest)
        self._digest = digest

    def _checksum(self, code: bytes) -> bytes:
        return hashlib.sha256(self._digest + code).digest()

    def save(self, key: Any, data: Any) -> None:
        code = dumps((key, data))
        super().save(key, (self._checksum(code), code))

    def load(self, key: Any) -> Any:
        checksum, code = super().load(key) or (b"", b"")
        if checksum != self._checksum(code):
            return None
        saved_key, data = pickle.loads(code)
        return data if saved_key == key else None


class CodeCache(FunctionCache):
    """A cache that goes stale with any source that the code may hold, and never stops a fit.

    numba's own looks only at the function's file, though the machine code also holds the kernels
    and constants that it uses from other files.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        digest = _source_digest(Path(function.__code__.co_filename))
        # This raises if numba has renamed the attribute, and would go on using its own files.
        del self._cache_file
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, digest)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # A damaged pickle can raise anything.
            with suppress(Exception):
                self.flush()  # Saving reads the index too.
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        # The disk may be full, or the files another user's.
        with suppress(Exception):
            super().save_overload(sig, data)
