"""The solver of the bills that charge for a period's mean and for changes of power."""
