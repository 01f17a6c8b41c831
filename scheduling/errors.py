"""The errors gridchorus raises on purpose. Each message names a place, a cause and a remedy."""

from typing import Any


class GridchorusError(Exception):
    """Base of every error that gridchorus raises on purpose.

    Where code or tests must tell one cause from another, `code` names the cause and `values` holds
    the facts in the message. Both are private, and the wording of a message may change freely.
    """

    def __init__(self, *message: object, code: str = "", **values: Any) -> None:
        super().__init__(*message)
        self.code, self.values = code, values


class InputError(GridchorusError):
    """A scenario, a data file or a result folder cannot be used as it is."""


class InfeasibleError(GridchorusError):
    """No plan keeps the limits that the scenario sets."""


class SolverError(GridchorusError):
    """A problem that has a solution could not be solved to the required accuracy."""
