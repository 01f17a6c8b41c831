"""Steps I and II: the generation schedule and the requests, as cases of Problem 3."""
