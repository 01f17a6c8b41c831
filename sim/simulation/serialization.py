"""Dataclasses of arrays as bytes and back, without pickle, so that opening a file runs no code."""

import datetime
import io
import json
import sys
from dataclasses import fields, is_dataclass
from functools import reduce
from typing import Any

import numpy as np

UNSTORED = {"stored": False}
"""The metadata of a dataclass's field that comes back as None."""


def pack(value: Any) -> bytes:
    """An .npz file of `value`.

    It may nest dataclasses, lists, tuples and dicts of arrays, numbers, text, dates and None.
    """
    arrays: dict[str, Any] = {}

    def outline(own: Any) -> list[Any]:
        if isinstance(own, np.ndarray) and own.dtype == object:
            return ["objects", [outline(entry) for entry in own.flat], own.shape]
        if isinstance(own, np.ndarray | np.generic):
            arrays[name := str(len(arrays))] = own
            return ["array" if isinstance(own, np.ndarray) else "scalar", name]
        if own is None or type(own) in (bool, int, float, str):
            return ["plain", own]
        if type(own) is datetime.date:
            return ["date", own.isoformat()]
        if type(own) in (list, tuple, dict):
            entries = own.items() if isinstance(own, dict) else own
            return [type(own).__name__, [outline(entry) for entry in entries]]
        if is_dataclass(own):
            held = {f.name: getattr(own, f.name) for f in fields(own) if f.metadata != UNSTORED}
            values = {field.name: outline(held.get(field.name)) for field in fields(own)}
            return ["dataclass", values, type(own).__module__, type(own).__qualname__]
        raise TypeError(f"A {type(own).__name__} cannot be stored in a chunk.")

    text, file = json.dumps(outline(value)), io.BytesIO()
    np.savez(file, outline=np.frombuffer(text.encode(), np.uint8), **arrays)
    return file.getvalue()


def unpack(content: bytes) -> Any:
    """The inverse of `pack`. Its dataclasses must stand at the top of modules already imported."""

    def built(form: str, held: Any, *more: Any) -> Any:
        match form:
            case "plain":
                return held
            case "array":
                return arrays[held]
            case "scalar":
                return arrays[held][()]
            case "date":
                return datetime.date.fromisoformat(held)
            case "objects":
                return np.fromiter((built(*entry) for entry in held), object).reshape(more[0])
            case "dataclass":
                return _instance({name: built(*own) for name, own in held.items()}, *more)
        return {"list": list, "tuple": tuple, "dict": dict}[form](built(*entry) for entry in held)

    with np.load(io.BytesIO(content)) as arrays:
        return built(*json.loads(arrays["outline"].tobytes()))


def _instance(values: dict[str, Any], module: str, name: str) -> Any:
    kind: Any = reduce(getattr, name.split("."), sys.modules[module])
    instance = object.__new__(kind)
    for field in fields(kind):
        object.__setattr__(instance, field.name, values[field.name])
    return instance
