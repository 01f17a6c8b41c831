"""The solver of the separable bills that are not convex."""
