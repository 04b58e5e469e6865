"""Numba kernels: arrays in, numbers out. Importing one compiles it or loads it from disk."""
