"""When did each place change? One curve, started at each place's own date. No xarray."""
