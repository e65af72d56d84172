"""The default model: noise, background, evidence, front and effect. No xarray."""
