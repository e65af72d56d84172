"""A response's curves for any arrival, as exact weighted sums of a few rows of one table.

That holds for terms ``(a + b * u) * exp(-rate * u)`` averaged over each step, and the table can be
kept in the noise's temporal eigenbasis. A *form* has a row of such terms for each rate.
"""

import math

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import kernel, leaf, vector_kernel, vector_leaf

#: A form's columns: the rate; a and b of each curve; `_integrals` over a whole step; and 1 if the
#: time of arrival within a step matters.
_RATE, _FIRST, _WHOLE, _WHOLE_LINEAR, _CONTINUOUS = 0, 1, 5, 6, 7


@leaf
def _integrals(rate: float, end: float) -> tuple[float, float]:
    """Of ``exp(-rate * u)``, and of u times that, from zero to `end`."""
    x = rate * end
    if x < 1e-5:
        return end * (1 - x / 2 + x * x / 6), end * end * (0.5 - x / 3 + x * x / 8)
    whole = -math.expm1(-x) / rate
    return whole, (whole - end * (1 - rate * whole)) / rate


def form_of(terms: dict[float, list[float]], continuous: bool) -> Array:
    """The form of each rate's a and b in both curves."""
    rows = [[rate, *row, *_integrals(float(rate), 1.0), continuous] for rate, row in terms.items()]
    return np.array(rows, dtype=float)


@vector_kernel
def tabulate(form: Array, basis: Array) -> Array:
    """(M + 1, Q, K) table in a temporal `basis` (M, K), by the first affected step.

    Row 0 is that step alone. Each rate then has two rows over the later steps n = 0, 1, ...:
    ``exp(-rate * n)`` and n times that. The last entry, no change, is zero.
    """
    n_steps, size = basis.shape
    table = np.zeros((n_steps + 1, 1 + 2 * len(form), size))
    ratios = np.exp(-form[:, _RATE])
    for step in range(n_steps - 1, -1, -1):
        here, later = table[step], table[step + 1]
        for k in range(size):
            here[0, k] = basis[step, k]
        for r, ratio in enumerate(ratios):
            for k in range(size):
                here[1 + 2 * r, k] = later[0, k] + ratio * later[1 + 2 * r, k]
                here[2 + 2 * r, k] = ratio * (later[2 + 2 * r, k] + later[1 + 2 * r, k])
    return table


@leaf
def row_weights(form: Array, fraction: float, out: Array) -> None:
    """Fill `out` (2, Q) with the two curves' weights, for an arrival `fraction` into its step."""
    left = 1.0 - fraction * form[0, _CONTINUOUS]
    out[0, 0] = out[1, 0] = 0.0
    for r in range(len(form)):
        part, part_linear = _integrals(form[r, _RATE], left)
        carried, whole = 1 - form[r, _RATE] * part, form[r, _WHOLE]
        for c in range(2):
            a, b = form[r, _FIRST + 2 * c], form[r, _FIRST + 2 * c + 1]
            out[c, 0] += a * part + b * part_linear
            out[c, 1 + 2 * r] = carried * ((a + b * left) * whole + b * form[r, _WHOLE_LINEAR])
            out[c, 2 + 2 * r] = carried * b * whole


@vector_leaf
def place_curve(
    table: Array, form: Array, arrival: float, c0: float, c1: float, weights: Array, out: Array
) -> None:
    """Fill `out` (K,) with one place's change; `weights` is scratch space."""
    step = int(arrival)
    row_weights(form, arrival - step, weights)
    rows, first = table[step], c0 * weights[0, 0] + c1 * weights[1, 0]
    for k in range(len(out)):
        out[k] = first * rows[0, k]
    for q in range(1, len(rows), 2):
        a = c0 * weights[0, q] + c1 * weights[1, q]
        b = c0 * weights[0, q + 1] + c1 * weights[1, q + 1]
        for k in range(len(out)):
            out[k] += a * rows[q, k] + b * rows[q + 1, k]


@kernel
def curves(table: Array, form: Array, arrival: Array, c0: Array, c1: Array) -> Array:
    """(N, K) change at each place. An `arrival` of M means none."""
    out = np.empty((len(arrival), table.shape[2]))
    weights = np.empty((2, table.shape[1]))
    for s in range(len(arrival)):
        place_curve(table, form, arrival[s], c0[s], c1[s], weights, out[s])
    return out


@vector_kernel
def pull_back(
    table: Array, form: Array, arrival: Array, c0: Array, c1: Array, force: Array
) -> Array:
    """(3, N) derivatives of ``sum(force * curves)`` by each arrival and both coefficients."""
    nudge = 1e-6
    out = np.zeros((3, len(arrival)))
    weights, nudged = np.empty((2, table.shape[1])), np.empty((2, table.shape[1]))
    for s in range(len(arrival)):
        step = int(arrival[s])
        row_weights(form, arrival[s] - step, weights)
        row_weights(form, arrival[s] - step + nudge, nudged)
        for q, along in enumerate(np.dot(table[step], force[s])):
            moved = c0[s] * (nudged[0, q] - weights[0, q]) + c1[s] * (nudged[1, q] - weights[1, q])
            out[0, s] += along * moved / nudge
            out[1, s] += along * weights[0, q]
            out[2, s] += along * weights[1, q]
    return out
