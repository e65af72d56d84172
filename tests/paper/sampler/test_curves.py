"""The draws of the change through time."""

import pickle

import numpy as np
import pytest

from tests.paper.sampler.joint import small_problem
from xr_changepoint.execution.driver import sample
from xr_changepoint.execution.format1 import stored_draws
from xr_changepoint.paper.sampler.run import Sampling


def short_fit(response, chains):
    problem = small_problem("rings", gaps=True, origin=1, response=response)
    return sample([problem], Sampling(chains, 40, 10), seed=0, scheduler="synchronous")[0]


@pytest.mark.parametrize("response", ["step", "pulse"])
def test_the_curves_are_the_draws_behind_the_signal_and_the_fields(response):
    posterior = short_fit(response, 2)
    curves = pickle.loads(pickle.dumps(posterior.curves))
    whole = curves(np.arange(80), np.arange(7))
    assert (whole.shape, whole.dtype) == ((80, 7, 9), np.float32)
    np.testing.assert_allclose(whole.mean(axis=0), posterior.signal, atol=1e-5)
    unchanged = np.isnan(posterior.fields["shift"])
    assert 0 < unchanged.mean() < 1
    np.testing.assert_array_equal(~whole.any(axis=2), unchanged)
    np.testing.assert_array_equal(curves([9, 2], [5, 0, 3]), whole[[9, 2]][:, [5, 0, 3]])


def test_a_pulses_curves_are_recovered_from_the_summaries_of_format_1():
    posterior = short_fit("pulse", 1)
    saved = {
        "fields": list(np.stack(list(posterior.fields.values()), axis=1)),
        "scalars": {name: draws[0] for name, draws in posterior.scalars.items()},
        "onsets": posterior.onset_probability,
        "stride": 1,
    }
    changed = np.isfinite(posterior.fields["shift"])[:, None]
    found = np.array(stored_draws(saved)["changes"])
    np.testing.assert_allclose(found * changed, posterior.curves.changes * changed, atol=0.01)
