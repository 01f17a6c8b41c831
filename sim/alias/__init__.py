"""gridchorus: the spinning reserve that a fleet of PV-and-battery homes needs.

>>> import gridchorus
>>> result = gridchorus.run(gridchorus.Scenario(data={"source": "fontana"}))

The names are those of the package `sim`, and the very same objects.
"""

# Installing copies this folder to the name `gridchorus`. It lists no names of its own, so the
# copy in an editable install keeps up with `sim`.

import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING, Any


def _refuse_another_sim() -> None:
    """Without importing it, since a user's own sim.py may be a script."""
    spec = importlib.util.find_spec("sim")
    origin = Path(spec.origin) if spec and spec.origin else None
    if origin is None or not (origin.parent / "scenario" / "presets.py").exists():
        raise ImportError(
            f"gridchorus needs its own package `sim`, but Python finds {origin or 'no such code'} "
            "in its place. Rename any file or folder of yours called sim, or install gridchorus "
            "again in a virtual environment of its own."
        )


if TYPE_CHECKING:
    from sim import *  # noqa: F403
else:
    _refuse_another_sim()
    _sim = importlib.import_module("sim")
    __all__ = list(_sim.__all__)

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_sim, name)

    def __dir__() -> list[str]:
        return __all__
