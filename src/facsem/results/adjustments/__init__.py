"""Changes to an imputation after sampling: known totals and categories, deltas and bounds.

They use the draw's parameters and the joint normal distribution of the responses, and nothing of
the sampler.
"""
