"""Checkpoints: an ``.npz`` of plain arrays with a JSON table of contents, and no pickle."""

import hashlib
import json
import os
import secrets
import time
import zipfile
from dataclasses import is_dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.errors import InputError
from xr_changepoint.paper.chain import Chain, Tally
from xr_changepoint.paper.moves.metropolis import Tuning
from xr_changepoint.paper.run import Progress
from xr_changepoint.paper.state import State

FORMAT_VERSION = 6
#: Saves are skipped as needed to keep them below this share of the time.
_SAVING_SHARE = 0.05
_CLASSES = {cls.__name__: cls for cls in (Progress, Chain, State, Tuning, Tally)}


class Checkpoint:
    """A fit's seed and, given a `path`, its saved progress."""

    def __init__(self, path: str | os.PathLike[str] | None, seed: int | None) -> None:
        self._path = None if path is None else Path(path).expanduser().resolve()
        if self._path and not self._path.parent.is_dir():
            raise InputError(f"Cannot write the checkpoint {path}: create its folder first.")
        self._saved = _read(self._path) if self._path else {}
        #: The one given, or the one saved, or a fresh one.
        self.seed = int(self._saved.get("seed", secrets.randbits(31)) if seed is None else seed)
        self._fingerprint, self._next_save, self._warned = "", 0.0, False

    def resume(self, *identity: object) -> list[Progress]:
        """The saved progress, which must be that of the fit with this `identity`."""
        self._fingerprint = hashlib.sha256(repr(identity).encode()).hexdigest()
        saved, self._saved = self._saved, {}
        if saved and (saved["fingerprint"], saved["seed"]) != (self._fingerprint, self.seed):
            raise InputError(
                f"{self._path} is a checkpoint of other data or settings. Repeat the call that "
                "wrote it, or choose another path to start afresh."
            )
        return saved.get("progress", [])

    def save(self, progress: list[Progress], last: bool = True) -> None:
        """Replace the file atomically, unless another fit has taken it. A failure only warns."""
        if self._path is None or ((began := time.monotonic()) < self._next_save and not last):
            return
        arrays: dict[str, Any] = {}
        contents = {"fingerprint": self._fingerprint, "seed": self.seed, "progress": progress}
        contents["format_version"] = FORMAT_VERSION
        text = json.dumps(contents, default=partial(_encode, arrays))
        unfinished = self._path.with_name(f"{secrets.token_hex(8)}.part")
        try:
            if _read(self._path).get("fingerprint") not in (None, self._fingerprint):
                raise FileExistsError("Another fit is using it")
            try:
                with unfinished.open("wb") as file:
                    np.savez(file, contents=np.frombuffer(text.encode(), np.uint8), **arrays)
                    file.flush()
                    os.fsync(file.fileno())
                unfinished.replace(self._path)
            finally:
                unfinished.unlink(missing_ok=True)
        except (OSError, InputError) as error:
            if not self._warned:
                warn_caller(
                    f"The fit goes on, but cannot write its checkpoint {self._path}: {error}"
                )
            self._warned = True
        self._next_save = began + (time.monotonic() - began) / _SAVING_SHARE


def _read(path: Path) -> dict[str, Any]:
    """What is saved at `path`; nothing if there is no such file yet."""
    if not path.exists():
        return {}
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            text = arrays["contents"].tobytes()
            if (version := json.loads(text)["format_version"]) == FORMAT_VERSION:
                return json.loads(text, object_hook=partial(_decode, arrays))
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} exists but is not a checkpoint, so it is left alone. Choose another path."
        ) from error
    raise InputError(
        f"{path} is a checkpoint of format {version}, and this release resumes only format "
        f"{FORMAT_VERSION}, so it is left alone. Finish it with the release that wrote it, or "
        "choose another path to start afresh."
    )


def _encode(arrays: dict[str, Array], value: Any) -> Any:
    if isinstance(value, np.ndarray):
        arrays[name := f"array{len(arrays)}"] = value
        return {"array": name}
    return {"class": type(value).__name__, **vars(value)} if is_dataclass(value) else value.item()


def _decode(arrays: Any, items: dict[str, Any]) -> Any:
    if "class" in items:
        return _CLASSES[items.pop("class")](**items)
    return arrays[items["array"]] if "array" in items else items
