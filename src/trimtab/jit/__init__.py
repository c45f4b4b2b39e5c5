"""Compiling, caching, vectors and random numbers: all that touches Numba's or LLVM's internals."""
