"""Compiled solvers for the Newton equations (I − γJ)x = b."""
