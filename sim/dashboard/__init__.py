"""The dashboard: one simulated day of a run, played in the browser."""
