"""The fix that a message offers, as settings that can be written into `site.toml`."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias


@dataclass(frozen=True)
class Setting:
    """A key and its value. If it is a guess, `choice` says what the user must check.

    A guess is written behind a #, so that it is not in force until a person has removed that.
    """

    key: str
    value: Any = field(hash=False)
    choice: str = ""

    def __str__(self) -> str:
        line = f"{self.key} = {as_toml(self.value)}"
        return f"# {line}  # {self.choice}" if self.choice else line


Fix: TypeAlias = tuple[Setting, ...]


def offer(choice: str = "", **settings: Any) -> Fix:
    """A fix with each of these settings that is not empty."""
    return tuple(Setting(key, value, choice) for key, value in settings.items() if value)


def as_lines(fix: Iterable[Setting]) -> str:
    """The end of a message: an indented line for each setting."""
    return "".join(f"\n    {setting}" for setting in fix)


def as_toml(value: Any) -> str:
    """A value on one line.

    >>> as_toml({"unit": "µg/kg", "Total Carbon": ["a", -88]})
    '{ unit = "µg/kg", "Total Carbon" = ["a", -88] }'
    """
    if isinstance(value, Mapping):
        pairs = (f"{as_key(key)} = {as_toml(inner)}" for key, inner in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_toml, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def as_key(name: str) -> str:
    return name if re.fullmatch(r"[a-z_]+", name) else as_toml(name)
