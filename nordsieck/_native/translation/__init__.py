"""Kernels, turned into LLVM modules by numba. An installed wheel has had that done."""

from . import addresses, vector_arithmetic  # noqa: F401 (they define what all kernels use)
