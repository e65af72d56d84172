"""Numerical helpers that several moves share."""
