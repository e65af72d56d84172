"""From a field in physical units to standardised anomalies, and the record of the way back."""

from xr_changepoint.prepare.dating import RecordedEvent
from xr_changepoint.prepare.pipeline import preprocess
from xr_changepoint.prepare.provenance.recognise import as_given
from xr_changepoint.prepare.provenance.record import Record, read_record
from xr_changepoint.prepare.zonal import zonal_mean

__all__ = ["Record", "RecordedEvent", "as_given", "preprocess", "read_record", "zonal_mean"]
