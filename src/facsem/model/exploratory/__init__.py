"""Exploratory factors: the unrotated model that is sampled, and the rotation of its draws."""
