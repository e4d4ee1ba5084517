"""numba functions on plain arrays. They know nothing of scripts or pandas, and allocate nothing."""
