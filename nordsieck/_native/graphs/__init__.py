"""Machine code for captured graphs, made without numba."""
