"""Reading files: index series as text, and the example data."""
