"""A progress bar that suits a terminal or a notebook."""

import warnings
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

with warnings.catch_warnings():
    # In a notebook without widgets tqdm warns, and then draws a text bar, which is all we need.
    warnings.filterwarnings("ignore", "IProgress not found")
    from tqdm.auto import tqdm

__all__ = ["advance", "listener", "tqdm"]

#: What is told of the progress within a fit that runs in the caller's thread.
listener: ContextVar[Callable[[float], Any]] = ContextVar("listener", default=lambda _: None)


def advance(share: float) -> None:
    """Another `share` of the fit that is running is done."""
    listener.get()(share)
