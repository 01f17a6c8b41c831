"""Which generators run, and which hold the reserve: the step after the schedule."""
