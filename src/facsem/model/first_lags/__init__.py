"""The distribution of the values before a series' first occasion."""
