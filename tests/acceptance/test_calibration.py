"""Simulation-based calibration (Talts et al., arXiv 1804.06788) of the paper's sampler.

Where data come from the prior, the truth's rank among the posterior draws is uniform. Unlike the
joint-distribution tests, this covers the pilot, the warm-up and the mixing too.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from tests.acceptance.support import FIRST_SEED, QUIET, report
from tests.paper.joint import N_STEPS, SEPARABLE, PlainModel, small_problem
from xr_changepoint.analysis.options import Options
from xr_changepoint.analysis.sampling import Runner

pytestmark = pytest.mark.slow
FITS, BINS, THINNING = 200, 10, 8
FIGURE = Path(__file__).parents[2] / "build" / "calibration.png"
NAMES = ("tau0", "beta_lat", "lag_variance", "gamma0", "shift_spread", "noise_variance")


def ranks():
    problem = small_problem("rings", origin=1)
    rng = np.random.default_rng(FIRST_SEED)
    plain, rows = PlainModel(problem, rng), []
    sampling = {"chains": 1, "draws": THINNING * (2 * BINS - 1), "warmup": 40}
    for seed in range(FIRST_SEED, FIRST_SEED + FITS):
        state = plain.draw_data(plain.draw_prior())
        data = replace(problem, values=plain.model.data[plain.model.geometry.position])
        (posterior,) = Runner(Options(seed=seed, **sampling, **QUIET)).sample([data])
        truth = {
            "tau0": int(plain.arrival(state).min()) if state.changed else N_STEPS,
            "beta_lat": state.beta[1],
            "lag_variance": state.lag_variance,
            "gamma0": state.effects[1],
            "shift_spread": state.spread[0],
            **dict(zip(SEPARABLE, np.exp(state.noise), strict=True)),
        }
        gaps = np.array([posterior.scalars[name][0, ::THINNING] - truth[name] for name in NAMES])
        rows.append((gaps < 0).sum(axis=1) + rng.integers((gaps == 0).sum(axis=1) + 1))
    return [np.bincount(column // 2, minlength=BINS) for column in np.transpose(rows)]


def test_the_truth_ranks_uniformly_among_the_draws():
    counts = ranks()
    figure = Figure(figsize=(10, 2.1), layout="constrained")
    axes = figure.subplots(1, len(NAMES), sharex=True, sharey=True)
    axes[0].set_ylabel("Fits")
    for ax, name, histogram in zip(axes, NAMES, counts, strict=True):
        ax.axhspan(*stats.binom.interval(0.99, FITS, 1 / BINS), color="0.88")
        ax.bar(np.arange(1, BINS + 1), histogram, width=0.85)
        ax.set_title(name, fontsize=10)
    figure.supxlabel("Decile of the truth among the draws; grey holds 99% of bars", fontsize=10)
    FIGURE.parent.mkdir(exist_ok=True)
    figure.savefig(FIGURE, dpi=90)

    chances = stats.chisquare(counts, axis=1).pvalue
    report("calibration", **dict(zip(NAMES, chances, strict=True)))
    assert chances.min() > 0.001 / (2 * len(NAMES))
