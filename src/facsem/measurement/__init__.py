"""Measurement invariance: writing the scripts of its models, fitting them and comparing them."""
