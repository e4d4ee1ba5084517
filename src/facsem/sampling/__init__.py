"""Choosing the steps for a model, and running chains of them."""
