"""The ways in which exports arrange their readings."""
