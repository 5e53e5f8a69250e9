"""A pass over numba's typed IR that keeps a plain function's meaning as it is in Python."""
