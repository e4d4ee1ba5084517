"""The posterior density in terms of a chain's state, and its compiled forms."""
