"""The best mixture of two fronts, place by place, as a minimum cut (a fusion move).

Given the sizes, the log likelihood is quadratic in which places take the other front's date. Smooth
noise makes near places want to go together, so the cut moves whole bands as one.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from xr_changepoint._types import Array

#: The flow is in whole numbers, and all capacities add up to this.
_CAPACITY = 2**30


def minimum_cut(costs: Array, pairs: Array, weights: Array) -> Array:
    """The set of places that minimises its `costs` plus the `weights` of the `pairs` it parts."""
    size, (first, second) = len(costs), pairs
    places, source, sink = np.arange(size), size, size + 1
    tails = np.r_[first, second, np.where(costs < 0, source, places)]
    heads = np.r_[second, first, np.where(costs < 0, places, sink)]
    capacity = np.r_[weights, weights, np.abs(costs)]
    whole = (capacity / (capacity.sum() or 1.0) * _CAPACITY).astype(np.int32)
    ends = tails[whole > 0].astype(np.int32), heads[whole > 0].astype(np.int32)
    graph = coo_array((whole[whole > 0], ends), shape=(size + 2, size + 2)).tocsr()
    spare = graph - maximum_flow(graph, source, sink).flow > 0
    return np.isin(places, breadth_first_order(spare, source, return_predecessors=False))
