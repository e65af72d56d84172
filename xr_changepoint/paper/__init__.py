"""The model of Shi-Jun, Shand and Li, its sampler and its checkpoints. No xarray."""
