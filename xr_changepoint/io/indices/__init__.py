"""Climate indices from the text files that their producers publish."""

from xr_changepoint.io.indices.read import read_index

__all__ = ["read_index"]
