"""Fronts of whole steps that chains cannot cross: finding the leading ones, and weighing them."""
