"""The CPU engine: the three stages compiled by Numba, equal to their NumPy reference models."""
