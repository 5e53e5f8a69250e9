"""The ways out of compiled code: to callbacks, CPython, LAPACK and the clock."""
