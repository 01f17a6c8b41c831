"""The native solver of quadratic bills: a Numba kernel that runs problems in vector lanes."""
