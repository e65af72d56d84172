"""Small changes to a real record leave its map of significance and its intervals alone."""

import numpy as np
import pytest

from benchmarks.trial import records
from tests.acceptance.support import QUIET, report

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("data_dir")]

ORIGIN, STEP = (123.4, 19), 65


def weak_pulse():
    """A cooling of 0.5 K at its peak, everywhere, in ten years of the control run."""
    noise = records.control(240, 120).sel(lat=slice(-60, 60))
    age = records.months_since(noise, STEP).clip(min=0)
    course = -np.expm1(-age / 3) * np.exp(-age / 12)
    return records.with_effect(noise, (-0.5 * course / course.max()).broadcast_like(noise))


@pytest.mark.parametrize("name", ["T50", "TOTEXTTAU", "weak pulse"])
def test_another_seed_month_row_or_origin_changes_little(name):
    data = weak_pulse() if name == "weak pulse" else records.merra2(name).sel(lat=slice(-60, 60))
    months, shares, widths = data.time.values[[STEP, STEP + 23]], [], []
    for part, origin, seed in [
        (data, ORIGIN, 0),
        (data, ORIGIN, 1),
        (data[1:], ORIGIN, 0),
        (data[:, 1:], ORIGIN, 0),
        (data, (123.4, 14), 0),
    ]:
        result = part.cpd.preprocess(months[0]).cpd.fit(origin, seed=seed, **QUIET)
        mean = result.cpd.regional_mean("globe", months)
        shares.append(float(result.significant.mean()))
        widths.append((mean.mean_effect_upper - mean.mean_effect_lower).item())
    report(name, shares=shares, widths=widths)
    np.testing.assert_allclose(shares, shares[0], atol=0.15)
    np.testing.assert_allclose(widths, widths[0], rtol=1 / 3)
