"""gridchorus: the spinning reserve that a fleet of PV-and-battery homes needs.

>>> import sim
>>> result = sim.run(sim.Scenario(data={"source": "fontana"}))

The names in `__all__` are the whole public interface. Each is imported when first used, so that
the command line starts quickly.
"""

import gc
import importlib
import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from scheduling.billing.policy import HomeDay as HomeDay
    from scheduling.billing.policy import Policy as Policy
    from scheduling.errors import GridchorusError as GridchorusError
    from scheduling.errors import InfeasibleError as InfeasibleError
    from scheduling.errors import InputError as InputError
    from sim.scenario.scenario import Scenario as Scenario
    from sim.studies.backtest import backtest as backtest
    from sim.studies.design import design as design
    from sim.studies.record.update import update as update
    from sim.studies.record.withdraw import withdraw as withdraw
    from sim.studies.result import Result as Result
    from sim.studies.result import load as load
    from sim.studies.run import plan as plan
    from sim.studies.run import run as run
    from sim.studies.sweep import sweep as sweep

_MODULES = {
    "scheduling.billing.policy": ("HomeDay", "Policy"),
    "scheduling.errors": ("GridchorusError", "InfeasibleError", "InputError"),
    "sim.studies.result": ("Result", "load"),
    "sim.scenario.scenario": ("Scenario",),
    "sim.studies.backtest": ("backtest",),
    "sim.studies.design": ("design",),
    "sim.studies.record.update": ("update",),
    "sim.studies.record.withdraw": ("withdraw",),
    "sim.studies.run": ("plan", "run"),
    "sim.studies.sweep": ("sweep",),
}
# Type checkers read only a literal list.
__all__ = [
    "GridchorusError",
    "HomeDay",
    "InfeasibleError",
    "InputError",
    "Policy",
    "Result",
    "Scenario",
    "backtest",
    "design",
    "load",
    "plan",
    "run",
    "sweep",
    "update",
    "withdraw",
]


def _shadowing() -> str:
    """What is wrong if another module has taken the name of one of our packages, or else ""."""
    for package, module_file in (("scheduling", "periods.py"), ("agents", "hems.py")):
        spec = importlib.util.find_spec(package)
        origin = Path(spec.origin) if spec and spec.origin else None
        ours = Path(__file__).resolve().parents[1] / package / "__init__.py"
        if origin is None or origin.resolve() != ours or not (ours.parent / module_file).exists():
            return (
                f"gridchorus needs its own package `{package}`, but Python finds "
                f"{origin or 'another folder of that name'} first. Rename that file or folder, or "
                "install gridchorus in a virtual environment of its own."
            )
    return ""


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            if problem := _shadowing():
                raise ImportError(problem)
            collects = gc.isenabled()
            gc.disable()  # The imports make a million objects, and none is garbage.
            try:
                globals()[name] = getattr(importlib.import_module(module), name)
            finally:
                if collects:
                    gc.enable()
            return globals()[name]
    raise AttributeError(f"module 'sim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
