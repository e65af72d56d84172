"""Checkpoints: an ``.npz`` of plain arrays with a JSON table of contents, and no pickle."""

import json
import os
import zipfile
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.paper.model.state import State
from xr_changepoint.paper.sampler.chain import Body, Chain
from xr_changepoint.paper.sampler.move import Tuning
from xr_changepoint.paper.sampler.run import Progress
from xr_changepoint.paper.sampler.tally import Tally

FORMAT_VERSION = 4
_CLASSES = {cls.__name__: cls for cls in (Progress, Chain, Body, State, Tuning, Tally)}


@dataclass(frozen=True)
class Saved:
    """What a checkpoint holds."""

    fingerprint: str
    seed: int
    progress: list[Progress]


def save(path: Path, fingerprint: str, seed: int, progress: list[Progress]) -> None:
    """Replace `path` atomically."""
    arrays: dict[str, Any] = {}
    contents = {"format_version": FORMAT_VERSION, "fingerprint": fingerprint, "seed": seed}
    contents["progress"] = _encode(progress, arrays)
    arrays["contents"] = np.frombuffer(json.dumps(contents).encode(), dtype=np.uint8)
    unfinished = path.with_name(f"{path.name}.part")
    try:
        with unfinished.open("wb") as file:
            np.savez(file, **arrays)
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def read(path: Path) -> Saved | None:
    """What is saved at `path`; None if there is no such file yet."""
    if not path.exists():
        if not os.access(path.parent, os.W_OK):
            raise InputError(f"Cannot write the checkpoint {path}: create its folder first.")
        return None
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            contents = json.loads(arrays["contents"].tobytes())
            if (version := contents["format_version"]) == FORMAT_VERSION:
                progress = _decode(contents["progress"], arrays)
                return Saved(contents["fingerprint"], contents["seed"], progress)
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} exists but is not a checkpoint, so it is left alone. Choose another path."
        ) from error
    raise InputError(
        f"{path} is a checkpoint of format {version}, and this release resumes only format "
        f"{FORMAT_VERSION}, so it is left alone. Finish it with the release that wrote it, or "
        "choose another path to start afresh."
    )


def load(path: Path, fingerprint: str, seed: int | None) -> tuple[int, list[Progress]] | None:
    """The seed and progress saved at `path`, which must be those of this fit."""
    if (saved := read(path)) is None:
        return None
    if saved.fingerprint != fingerprint or seed not in (None, saved.seed):
        raise InputError(
            f"{path} is a checkpoint of other data or settings. Repeat the call that wrote it, "
            "or choose another path to start afresh."
        )
    return saved.seed, saved.progress


def _encode(value: Any, arrays: dict[str, Array]) -> Any:
    if isinstance(value, np.ndarray):
        arrays[name := f"array{len(arrays)}"] = value
        return {"array": name}
    if is_dataclass(value):
        parts = {item.name: _encode(getattr(value, item.name), arrays) for item in fields(value)}
        return {"class": type(value).__name__, "fields": parts}
    if isinstance(value, dict):
        return {"mapping": {name: _encode(item, arrays) for name, item in value.items()}}
    if isinstance(value, list):
        return [_encode(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Any, arrays: Any) -> Any:
    if isinstance(value, list):
        return [_decode(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    if "class" in value:
        parts = {name: _decode(part, arrays) for name, part in value["fields"].items()}
        return _CLASSES[value["class"]](**parts)
    if "mapping" in value:
        return {name: _decode(item, arrays) for name, item in value["mapping"].items()}
    return arrays[value["array"]] if "array" in value else value["plain"]
