"""What every section of a scenario has in common."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationInfo, field_validator


class ScenarioSection(BaseModel):
    """A table of a scenario file. The docstring under a key is its comment in `gridchorus init`."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _as_plain_text(cls, value: Any, info: ValidationInfo) -> Any:
        """Take a path as its text, and a choice in any letter case."""
        value = str(value) if isinstance(value, Path) else value
        kinds = get_args(cls.model_fields[str(info.field_name)].annotation)
        words = [word for kind in kinds for word in (kind, *get_args(kind))]
        return match_choice(value, (word for word in words if isinstance(word, str)))


def is_changed(section: ScenarioSection, key: str) -> bool:
    """Whether `key` was given, with another value than the paper's default."""
    default = type(section).model_fields[key].default
    return key in section.model_fields_set and bool(getattr(section, key) != default)


def match_choice(value: Any, choices: Iterable[str]) -> Any:
    """Match `value` to one of `choices`, ignoring case and outer spaces, or return it as it is."""
    if not isinstance(value, str):
        return value
    return next((word for word in choices if word.lower() == value.strip().lower()), value)


def as_list(value: Any) -> list[Any]:
    """For a key that takes one value or a list of them."""
    return [*value] if isinstance(value, list | tuple) else [value]


def as_names(value: Any) -> list[Any]:
    """One name or several as a list of texts, since a command line gives home 7 as a number."""
    return [str(item) if type(item) is int else item for item in as_list(value)]


def _refuse_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("a number is needed, not true or false")
    return value


Number = Annotated[float, BeforeValidator(_refuse_boolean)]
Whole = Annotated[int, BeforeValidator(_refuse_boolean)]
