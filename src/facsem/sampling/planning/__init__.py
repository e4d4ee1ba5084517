"""Choosing the steps of a sweep."""
