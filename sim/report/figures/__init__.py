"""The parts of figures, and the figures of a run and of an import. Each draws on one axes."""
