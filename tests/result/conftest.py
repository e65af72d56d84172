import pytest

from tests import fits
from tests.fits import shared_fits  # noqa: F401


@pytest.fixture(scope="package")
def result():
    """The default's fit of twelve places, one of them masked and one with a gap."""
    raw = fits.field()
    raw[:, 0, 0] = raw[20:24, 1, 1] = float("nan")
    return fits.fit(raw.cpd.preprocess(fits.EVENT, detrend=False), (90, 0))
