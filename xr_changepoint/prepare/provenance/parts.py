"""Moved to `prepare.record`."""

from xr_changepoint.prepare.record import regular_with_record as regular_with_parts  # noqa: F401
