"""Users' functions that numba compiles: those that the engine calls, and those that call it."""
