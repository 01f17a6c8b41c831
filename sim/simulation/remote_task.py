"""A task on its way to a cluster's worker, which must compute what this machine would."""

import io
import pickle
from collections.abc import Callable
from functools import cache
from importlib import metadata
from typing import Any

import cloudpickle

from scheduling.billing.policy import Policy
from scheduling.errors import GridchorusError, InputError
from scheduling.planning.settings import DispatchSettings
from sim.simulation.digests import CODE_DIGEST, policy_digest
from sim.text.wording import quoted

_LIBRARIES = ("numpy", "scipy", "numba", "mesa", "cvxpy", "scs", "clarabel")
OTHER_CODE = (
    "has other gridchorus code than this machine, or none. Install the same checkout there, and "
    "start the worker again."
)
_POLICY_REMEDY = (
    "Put the same module on every worker and start them again, or name the policy as "
    '"file.py:Class", which is sent whole.'
)


class UnfitWorkerError(GridchorusError):
    """The worker would not compute what the sender would."""


def wrap(opener: Callable[..., Any], function: Callable[[Any], Any], task: Any) -> bytes:
    """Bytes whose unpickling calls `opener`, which is to pass its arguments on to `unwrap`.

    Dask sees only bytes. So the scheduler needs none of our code, and a worker that lacks some
    fails this one task, and not its connection.
    """
    pickled: dict[int, Any] = {}

    class RecordingPickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, Policy | DispatchSettings):
                pickled[id(value)] = value
            return super().reducer_override(value)

    content = io.BytesIO()
    pickler = RecordingPickler(content)
    try:
        pickler.dump((function, task))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"The work cannot be sent to a cluster ({error}). A policy of your own must not hold "
            "open files, locks or the like.",
            code="cannot-send",
        ) from error
    settings = next(
        (value for value in pickled.values() if isinstance(value, DispatchSettings)), None
    )
    policies = [value for value in pickled.values() if isinstance(value, Policy)]
    pickler.dump(
        [(value, settings, policy_digest(value, settings)) for value in policies]
        if settings
        else []
    )

    class Payload:
        def __reduce__(self) -> tuple[Any, ...]:
            return opener, (CODE_DIGEST, _versions(), content.getvalue())

    return pickle.dumps(Payload())


def unwrap(code: str, versions: dict[str, str], content: bytes) -> Any:
    """On a worker: run the task, unless it would not give the sender's numbers."""
    if code != CODE_DIGEST:
        raise _unfit("other-code", OTHER_CODE)
    for name, version in _versions().items():
        if version != versions[name]:
            fault = (
                f"has {name} {version}, and this machine has {versions[name]}. Install both with "
                "the same constraints.txt, and start the worker again."
            )
            raise _unfit("other-library", fault, library=name, needed=versions[name])
    unpickler = pickle.Unpickler(io.BytesIO(content))
    try:
        (function, task), policies = unpickler.load(), unpickler.load()
    except Exception as error:  # Importing a user's module can fail in any way.
        fault = f"cannot import a policy of yours ({error}). {_POLICY_REMEDY}"
        raise _unfit("policy-not-importable", fault, why=str(error)) from None
    for policy, settings, expected in policies:
        try:
            found = policy_digest(policy, settings)
        except GridchorusError as error:  # It worked for the sender, so something is missing here.
            fault = f"cannot run a policy of yours ({error}). {_POLICY_REMEDY}"
            raise _unfit("policy-fails", fault) from None
        if found != expected:
            fault = f"has another cost for the policy {quoted(policy.name)}. {_POLICY_REMEDY}"
            raise _unfit("other-cost", fault, policy=policy.name)
    return function(task)


def _unfit(code: str, fault: str, **values: Any) -> UnfitWorkerError:
    from distributed import get_worker

    worker = get_worker().address
    return UnfitWorkerError(f"The worker at {worker} {fault}", code=code, worker=worker, **values)


@cache
def _versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in _LIBRARIES}
