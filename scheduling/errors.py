"""The errors gridchorus raises on purpose. Each message names a place, a cause and a remedy."""


class GridchorusError(Exception):
    """Base of every error that gridchorus raises on purpose."""


class InputError(GridchorusError):
    """A scenario, a data file or a result folder cannot be used as it is."""


class InfeasibleError(GridchorusError):
    """No plan keeps the limits that the scenario sets."""


class SolverError(GridchorusError):
    """A problem that has a solution could not be solved to the required accuracy."""
