"""The solver of the quadratic bills for batteries that lose energy."""
