"""Step III: the Mesa model of a day, and many days of it on many cores."""
