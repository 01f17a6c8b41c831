"""The solver of the bills that price each step by itself."""
