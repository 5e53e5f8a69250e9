"""Everything that touches LLVM, or the internals of numba and CPython."""
