"""Predictions for new rows, replicated data, and marginal effects."""
