"""A result in words: its checks, sentences and tables."""

from xr_changepoint.report.display import Summary
from xr_changepoint.report.summarise import summary

__all__ = ["Summary", "summary"]
