"""The studies that a user can ask for, each from a scenario to a result."""
