"""What a checkpoint settles before any sampling: the seed, and the release that wrote it."""

import hashlib
import json
import secrets
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from xr_changepoint.analysis.options import Options
from xr_changepoint.execution import checkpoint
from xr_changepoint.model.problem import Problem


@dataclass(frozen=True)
class Saved:
    """The heading of a checkpoint."""

    version: int
    seed: int


def checkpoint_of(options: Options) -> Saved | None:
    """None if there is no checkpoint yet, or something else is there, which loading refuses."""
    if options.checkpoint is None:
        return None
    try:
        with Path(options.checkpoint).expanduser().open("rb") as file, np.load(file) as arrays:
            contents = json.loads(arrays["contents"].tobytes())
        return Saved(int(contents["format_version"]), int(contents["seed"]))
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        return None


def seeded(options: Options, saved: Saved | None) -> Options:
    """With the seed that was given, or else the checkpoint's, or else a fresh one."""
    if options.seed is not None:
        return replace(options, seed=int(options.seed))
    return replace(options, seed=secrets.randbits(31) if saved is None else saved.seed)


def note_unsampled(options: Options, problems: list[Problem]) -> None:
    """A fit without chains has no progress to save; its checkpoint keeps the seed."""
    if options.checkpoint is None or options.seed is None:
        return
    path = Path(options.checkpoint).expanduser()
    fingerprint = hashlib.sha256(repr([own.fingerprint for own in problems]).encode()).hexdigest()
    if checkpoint.load(path, fingerprint, options.seed) is None:
        checkpoint.save(path, fingerprint, options.seed, [])
