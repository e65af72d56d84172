"""The statistical model on plain arrays: geometry, priors, responses and noise."""
