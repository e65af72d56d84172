"""Series at many places, and their noise: what `evidence` and `effect` share. No xarray."""
