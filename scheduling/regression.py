"""Predicting the rest of a day from what has been seen of it."""

from dataclasses import dataclass

import numpy as np

from scheduling.arrays import Floats, Ints


@dataclass(frozen=True)
class Regression:
    """Ridge regression over example days, any of which can be left out of a prediction.

    A day that was sampled from an example must not be predicted with that example's help,
    or the sampled days would look easier than a new one.
    """

    weights: Floats
    """(seen, later)"""
    pull: Floats
    """(seen, examples): how strongly each example's residual has moved the weights."""
    residuals: Floats
    """(examples, later): each example's error when it is predicted from the others."""

    @classmethod
    def fit(cls, seen: Floats, later: Floats, step_hours: float, penalty: float) -> "Regression":
        """`seen` and `later` have a row for each example. There is no intercept.

        `penalty` is for hourly steps, as a share of the mean square of what is seen.
        """
        gram = seen.T @ seen
        ridge = penalty / step_hours * np.trace(gram) / max(len(gram), 1) + 1e-12
        pull = np.linalg.solve(gram + ridge * np.eye(len(gram)), seen.T)
        weights, leverage = pull @ later, np.einsum("es,se->e", seen, pull)
        return cls(weights, pull, (later - seen @ weights) / (1 - leverage[:, None]))

    def predict(self, seen: Floats, left_out: Ints) -> Floats:
        """A row for each row of `seen`, without the example `left_out` unless that is -1."""
        moved = np.einsum("ds,sd->d", seen, self.pull[:, left_out]) * (left_out >= 0)
        return seen @ self.weights - moved[:, None] * self.residuals[left_out]
