"""A record's departures from a run without the event, and that run's noise."""

from xr_changepoint.prepare.control.departures import Control, departures

__all__ = ["Control", "departures"]
