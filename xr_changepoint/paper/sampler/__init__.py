"""Markov chain Monte Carlo for the model, on plain arrays."""
