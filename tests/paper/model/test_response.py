"""The tabulated responses, against the curves written out."""

import numpy as np
import pytest

from xr_changepoint.paper.model.response import NAMED
from xr_changepoint.paper.model.response.tables import curves, pull_back, tabulate

N_STEPS = 30
ARRIVAL = np.array([0.0, 3.25, 11.9, 29.5, 30.0])
FIRST, SECOND = np.array([1.0, 2, -1, 3, 5]), np.array([0.3, -0.2, 0.5, 1, 1])


def pulse(u, rise, decay, tilt):
    peak = rise * np.log1p(decay / rise)
    bump = np.expm1(-u / rise) / np.expm1(-peak / rise) * np.exp(-(u - peak) / decay)
    return bump * (1 + tilt * (u - peak) / decay)


def tabulated(form, arrival=ARRIVAL, first=FIRST, second=SECOND):
    return curves(tabulate(form, np.eye(N_STEPS)), form, arrival, first, second)


def test_a_step_is_the_papers_shift_plus_slope():
    elapsed = np.arange(1, N_STEPS + 1) - np.floor(ARRIVAL)[:, None]
    expected = (elapsed > 0) * (FIRST[:, None] + SECOND[:, None] * elapsed)
    np.testing.assert_allclose(tabulated(NAMED["step"].form([])), expected)


@pytest.mark.parametrize(("rise", "decay"), [(0.1, 2), (1.5, 10), (20, 400), (3e5, 1e6)])
def test_a_pulse_is_averaged_over_each_step(rise, decay):
    u = np.maximum((np.arange(N_STEPS * 2000) + 0.5) / 2000 - ARRIVAL[:, None], 0)
    fine = FIRST[:, None] * pulse(u, rise, decay, (SECOND / FIRST)[:, None])
    expected = fine.reshape(len(ARRIVAL), N_STEPS, -1).mean(axis=2)
    np.testing.assert_allclose(
        tabulated(NAMED["pulse"].form(np.log([rise, decay]))), expected, atol=1e-5
    )


def test_gradients_match_differences():
    form, force = (
        NAMED["pulse"].form(np.log([1.5, 10])),
        np.random.default_rng(0).normal(size=(5, N_STEPS)),
    )
    found = pull_back(tabulate(form, np.eye(N_STEPS)), form, ARRIVAL, FIRST, SECOND, force)
    for i, nudge in enumerate(1e-5 * np.eye(3)):
        moved = tabulated(form, ARRIVAL + nudge[0], FIRST + nudge[1], SECOND + nudge[2])
        expected = ((moved - tabulated(form)) * force).sum(axis=1) / 1e-5
        np.testing.assert_allclose(found[i], expected, atol=1e-3)


@pytest.mark.parametrize("tilt", [-2, -0.3, 0, 0.4, 8])
def test_peak_and_recovery_match_a_fine_grid(tilt):
    u = np.arange(0, 200, 1e-3)
    curve = pulse(u, 1.5, 10, tilt)
    peak = curve.argmax()
    recovery = peak + np.argmax(curve[peak:] < 0.25 * curve[peak])
    found = NAMED["pulse"].fields([1.5, 10.0], np.array([[0.0], [1], [tilt]]), 0.25)
    np.testing.assert_allclose(
        [found[name][0] for name in ("peak_time", "shift", "recovery")],
        [u[peak], curve[peak], u[recovery]],
        atol=2e-3,
    )
