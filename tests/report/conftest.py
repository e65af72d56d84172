from tests.fits import shared_fits  # noqa: F401
