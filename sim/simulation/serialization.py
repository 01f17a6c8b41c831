"""The one way in which state is stored: JSON, and arrays as little-endian 64-bit floats.

The daily record names each array itself, in an `Entry`. `pack` makes such an entry of any value,
for what only the same version of the code reads again. Opening either runs no code.
"""

import datetime
import json
import math
import sys
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any, NamedTuple

import numpy as np


class Entry(NamedTuple):
    about: dict[str, Any]
    """Anything that JSON holds."""
    arrays: Mapping[str, np.ndarray]

    def encode(self) -> tuple[str, bytes]:
        """The JSON, whose key "arrays" lists the arrays' shapes, and their numbers."""
        arrays = {name: np.asarray(array, "<f8") for name, array in self.arrays.items()}
        shapes = {name: array.shape for name, array in arrays.items()}
        numbers = b"".join(array.tobytes() for array in arrays.values())
        return json.dumps(self.about | {"arrays": shapes}), numbers

    @classmethod
    def decode(cls, text: str, numbers: bytes, copy: bool = True) -> "Entry":
        """Without a `copy`, the arrays can only be read."""
        about, arrays, first = json.loads(text), {}, 0
        for name, shape in about.pop("arrays").items():
            arrays[name] = np.frombuffer(numbers, "<f8", math.prod(shape), first).reshape(shape)
            first += arrays[name].nbytes
        return cls(about, {name: array.astype(float, copy=copy) for name, array in arrays.items()})


def pack(value: Any) -> bytes:
    """Store nested dataclasses, tuples, lists and dicts of arrays, numbers, text and dates."""
    arrays: dict[str, np.ndarray] = {}

    def outline(part: Any) -> Any:
        if type(part) in (str, float, int, bool) or part is None:
            return part
        if isinstance(part, np.ndarray):
            arrays[name := str(len(arrays))] = part
            return ["array", name, part.dtype.str]
        if isinstance(part, datetime.date):
            return ["date", part.isoformat()]
        if is_dataclass(part) or hasattr(part, "_fields"):
            names = getattr(part, "_fields", None) or [field.name for field in fields(part)]
            members = [outline(getattr(part, name)) for name in names]
            return ["class", members, type(part).__module__, type(part).__name__]
        if isinstance(part, list | tuple | dict):
            members = [*map(outline, part.items() if isinstance(part, dict) else part)]
            return [type(part).__name__, members]
        return part.item() if isinstance(part, np.generic) else part

    text, numbers = Entry({"value": outline(value)}, arrays).encode()
    return text.encode() + b"\n" + numbers


def unpack(content: bytes) -> Any:
    """The inverse of `pack`. Its classes must stand at the top of modules already imported."""
    text, _, numbers = content.partition(b"\n")
    about, arrays = Entry.decode(text.decode(), numbers)

    def build(outline: Any) -> Any:
        match outline:
            case ["array", name, dtype]:
                return arrays[name].astype(dtype, copy=False)
            case ["date", day]:
                return datetime.date.fromisoformat(day)
            case ["class", members, module, name]:
                return _instance(getattr(sys.modules[module], name), [*map(build, members)])
            case [kind, members]:
                return {"list": list, "tuple": tuple, "dict": dict}[kind](map(build, members))
        return outline

    return build(about["value"])


def _instance(kind: Any, members: list[Any]) -> Any:
    """Fill in a named tuple or a dataclass without calling it, so that a file can run nothing."""
    if issubclass(kind, tuple):
        return tuple.__new__(kind, members)
    instance = object.__new__(kind)
    for field, member in zip(fields(kind), members, strict=True):
        object.__setattr__(instance, field.name, member)
    return instance
