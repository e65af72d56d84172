"""What a checkpoint settles before any sampling: the seed, and the release that wrote it."""

import hashlib
import secrets
from dataclasses import replace
from pathlib import Path

from xr_changepoint.analysis.options import Options
from xr_changepoint.execution import checkpoint
from xr_changepoint.execution.checkpoint import Saved
from xr_changepoint.model.problem import Problem


def checkpoint_of(options: Options) -> Saved | None:
    """None if there is no checkpoint yet."""
    path = options.checkpoint
    return None if path is None else checkpoint.read(Path(path).expanduser())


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
