"""The noise in time and at each place, which `evidence` and `effect` share. No xarray."""
