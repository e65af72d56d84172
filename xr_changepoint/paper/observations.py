"""The data as the sampler holds them."""

import numpy as np

from xr_changepoint.paper.geometry import Layout
from xr_changepoint.paper.problem import Problem


class Observations:
    """Arrays over places are in the operator's layout, masked cells of rings included.

    Those are places whose data are all imputed. They change like any other, so that the mean stays
    smooth.
    """

    def __init__(self, problem: Problem, layout: Layout) -> None:
        n_steps = problem.values.shape[1]
        values = np.full((len(layout.lat), n_steps), np.nan)
        values[layout.position] = problem.values
        self.centre = float(np.nanmean(problem.values))
        self.scale = float(np.nanstd(problem.values))
        self.missing = np.isnan(values)
        self.data = np.nan_to_num(values, copy=False)
        self.observed = ~self.missing.all(axis=1)
        # A free coefficient for each empty step removes it exactly, with nothing to impute.
        empty = self.missing.all(axis=0)
        given = [part for part in (problem.covariates, problem.baseline) if part is not None]
        #: (M, R) series with a free coefficient at each place, covariates first.
        self.regressors = np.hstack([*given, np.eye(n_steps)[:, empty]])
        self.n_covariates = 0 if problem.covariates is None else problem.covariates.shape[1]
        self.n_given_regressors = sum(part.shape[1] for part in given)
        self.gaps = self.missing & ~empty
        self.has_gaps = bool(self.gaps.any())
        steps = np.diff(problem.values[:, ~empty]) ** 2 / 2
        #: Roughly the variance of the noise alone.
        self.quiet_variance = float(np.nanmean(steps)) if np.any(steps > 0) else self.scale**2
