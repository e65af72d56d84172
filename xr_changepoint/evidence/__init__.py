"""Is there a change? Judged from a few large patterns, whose noise the record itself gives."""
