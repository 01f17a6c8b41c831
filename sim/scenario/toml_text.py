"""TOML as people write it: one line for each key."""

from collections.abc import Mapping
from typing import Any

import tomli_w


def inline_toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(_pair(key, item) for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(inline_toml(item) for item in value) + "]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").strip()


def table_toml(path: tuple[str, ...], keys: Mapping[str, Any]) -> str:
    lines = (_pair(key, value) for key, value in keys.items())
    return "\n".join([f"[{'.'.join(map(_key, path))}]", *lines]) + "\n"


def _pair(key: str, value: Any) -> str:
    return f"{_key(key)} = {inline_toml(value)}"


def _key(key: str) -> str:
    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")
