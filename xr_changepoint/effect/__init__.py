"""How large was the change, and for how long? A Gaussian process in physical units. No xarray."""
