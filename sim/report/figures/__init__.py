"""The figures of each kind of result. Each draws on one Matplotlib axes."""
