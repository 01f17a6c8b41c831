"""Results: their labelled data, the figures drawn from it, and their folder."""
