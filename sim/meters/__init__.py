"""Sources of meter data."""
