"""The record that anomalies carry of how they were made, and the checks that it still holds."""
