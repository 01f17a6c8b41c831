"""Users' text on its way in and out: encodings, size limits, messages and CSV files."""
