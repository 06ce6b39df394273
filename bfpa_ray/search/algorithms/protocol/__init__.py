"""The public way to write an algorithm, in plain Python or in Numba, and how such an algorithm is run."""
