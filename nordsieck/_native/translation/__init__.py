"""Kernels, turned into LLVM modules by numba. An installed wheel has had that done."""

from ..loading.stamp import COMPILED, SOURCES, digest_of
from . import addresses, vector_arithmetic  # noqa: F401 (they define what all kernels use)
from .compiler import compile_module

# This folder is imported on first need, by when it may have been edited.
FITS_STAMP = digest_of(*COMPILED) == SOURCES

__all__ = ["FITS_STAMP", "compile_module"]
