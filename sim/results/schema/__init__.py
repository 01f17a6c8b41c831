"""The typed records of summary.json: each figure's key, label, unit and meaning, stated once."""
