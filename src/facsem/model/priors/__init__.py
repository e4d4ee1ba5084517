"""The prior density."""
