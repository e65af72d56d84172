"""Fronts that chains cannot cross: finding the leading ones, and weighing them."""
