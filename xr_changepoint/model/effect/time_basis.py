"""Functions of time that can make any effect: exact at first, and smoother as time goes on."""

from dataclasses import dataclass

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.curves import hats
from xr_changepoint.core.least_squares import orthonormal
from xr_changepoint.model.priors import KNOTS_DENSE, KNOTS_PER_FOLD, KNOTS_SAMPLES


@dataclass(frozen=True, eq=False)
class TimeBasis:
    """Lines between knots that thin out, and seasonal waves where the knots are too far apart."""

    #: (M, J) orthonormal, and zero before the first knot.
    columns: Array
    knots: Array
    #: The steps at which a curve is given, and (J, steps) its way from there to the columns.
    sample: Array
    projection: Array

    @classmethod
    def after(cls, first: int, last: int, n_steps: int, steps_per_year: float) -> "TimeBasis":
        """For an effect that starts at a step from `first` to `last`."""
        spacing = -(-(last + 1 - first) // (2 * KNOTS_DENSE))
        found = [*range(first, last, spacing), *range(last, min(last + KNOTS_DENSE, n_steps))]
        while found[-1] < n_steps - 1:
            found.append(min(found[-1] + max((found[-1] - last) // KNOTS_PER_FOLD, 1), n_steps - 1))
        knots, steps = np.array(found), np.arange(n_steps)
        columns = [hats(knots, n_steps)]
        if steps_per_year >= 4 and np.diff(knots).max(initial=0) > max(steps_per_year / 8, 1):
            years = np.round(steps_per_year * 3.0 ** np.arange(8)).astype(int)
            ends = last + np.append(0, years[1.5 * years < n_steps - last])
            spans = hats(np.union1d(ends, n_steps - 1), n_steps)
            waves = np.exp(2j * np.pi * np.outer(steps / steps_per_year, [1, 2]))
            columns += [
                part * span[:, None] for span in spans.T[1:] for part in (waves.real, waves.imag)
            ]
        basis = orthonormal(np.hstack(columns), 1e-3) * (steps >= first)[:, None]
        # Steps of the golden ratio fall evenly in the record and in every season.
        spread = first + np.arange(KNOTS_SAMPLES) * (5**0.5 - 1) / 2 % 1 * (n_steps - first)
        # At the knots alone, a seasonal wave could not be told from the lines between them.
        between = knots[:-1] + np.outer([0.38, 0.71], np.diff(knots))
        sample = np.union1d(knots, np.append(spread, between).astype(int))
        sample = steps[first:] if n_steps - first <= KNOTS_SAMPLES else sample
        return cls(basis, knots, sample, np.linalg.pinv(basis[sample], 1e-6))
