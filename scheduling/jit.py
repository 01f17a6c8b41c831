"""How kernels are compiled."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "nogil": True}
_INNER = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}


def inner(function: Function) -> Function:
    """Compile a function that only other compiled functions call."""
    return cast(Function, njit(function, **_INNER))


def uncounted(function: Function) -> Function:
    """As `inner`, for a function that neither makes nor returns an array.

    It counts no references, which otherwise costs two atomic operations for each array and call.
    """
    return cast(Function, njit(function, _nrt=False, **_INNER))


def inlined(function: Function) -> Function:
    """As `uncounted`, for a step of a hot loop that the optimiser would leave as a call."""
    return cast(Function, njit(function, _nrt=False, forceinline=True, **_INNER))


def sources_of(module: str, *others: str) -> str:
    """A key for the sources in the folder of the file `module`, and for the files `others`.

    Numba notices a change only in the file that defines a cached function, or in its closure.
    """
    paths = [*sorted(Path(module).parent.glob("*.py")), *map(Path, others)]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code for the next run."""
    try:
        return cast(Function, njit(function, cache=True, **_OPTIONS))
    except RuntimeError:  # Numba found no folder it may write to.
        return cast(Function, njit(function, **_OPTIONS))
