"""A progress bar that suits a terminal or a notebook."""

import warnings

with warnings.catch_warnings():
    # In a notebook without widgets tqdm warns, and then draws a text bar, which is all we need.
    warnings.filterwarnings("ignore", "IProgress not found")
    from tqdm.auto import tqdm

__all__ = ["tqdm"]
