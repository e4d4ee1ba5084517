"""Start values, from the data."""
