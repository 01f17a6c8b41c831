"""The native solvers of bills: Numba kernels that run problems in vector lanes."""
