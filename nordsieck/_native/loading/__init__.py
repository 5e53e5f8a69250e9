"""From an LLVM module to a function that can be called, and what is kept on disk meanwhile."""
