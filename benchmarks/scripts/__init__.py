"""Ordinary SciPy scripts, and the probe that times the calls in one."""
