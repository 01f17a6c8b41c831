"""The record of a daily run: what was measured, what was issued, and how it fared."""
