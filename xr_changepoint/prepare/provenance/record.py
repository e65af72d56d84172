"""Moved to `prepare.record`."""

from xr_changepoint.prepare.record import FORMAT_VERSION, Record, read_record  # noqa: F401

is_preprocessed = read_record
