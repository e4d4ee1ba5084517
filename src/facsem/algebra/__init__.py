"""Symbolic expressions in parameters and columns, shared by the model and the sampler."""
