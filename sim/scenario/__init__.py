"""The scenario: its keys, their checks and its file form."""
