"""Measured homes that ship with the package, and the script that rebuilds them."""
