"""Likelihoods and predictions with the unknowns integrated out."""
