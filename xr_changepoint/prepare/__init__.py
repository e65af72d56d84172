"""From a field to its anomalies, and the record of the way back."""

from xr_changepoint.prepare.baseline import RecordedEvent
from xr_changepoint.prepare.pipeline import preprocess
from xr_changepoint.prepare.record import Record, as_given, read_record, regular_with_record
from xr_changepoint.prepare.zonal import zonal_mean

__all__ = [
    "Record",
    "RecordedEvent",
    "as_given",
    "preprocess",
    "read_record",
    "regular_with_record",
    "zonal_mean",
]
