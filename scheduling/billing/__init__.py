"""Step III: what a home is billed, and the solvers that minimise it."""
