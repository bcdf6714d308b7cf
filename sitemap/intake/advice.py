"""Gathers the fixes of several messages into one set of lines for `site.toml`.

TOML allows each key once, so the line for a key holds all that the settings and the other messages
put under it.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from sitemap.errors import InputError
from sitemap.fixes import Setting
from sitemap.fixes import as_toml as as_toml
from sitemap.notes import Note

TOP_LEVEL = ("exclude_stations",)  # every other key belongs in [[data]]


def pointing_to(message: Note | InputError, place: str) -> str:
    """A message whose fix stands in another `place`."""
    return f"{message.remark.rstrip(':.')} ({place})." if message.fix else message.remark


def gathered(
    messages: Iterable[Note | InputError], current: Mapping[str, Any] | None = None
) -> dict[str, Setting]:
    """The fixes of all the messages, one setting for each key, joined to the `current` ones."""
    settings: dict[str, Setting] = {}
    for message in messages:
        for new in message.fix:
            old = settings.get(new.key, Setting(new.key, (current or {}).get(new.key)))
            value = _joined(old.value, new.value)
            settings[new.key] = Setting(new.key, value, old.choice or new.choice)
    for role in settings["columns"].value if "columns" in settings else ():
        settings.pop(role, None)  # a column of media or units makes a guess at them needless
    return settings


def completed(note: Note, settings: Mapping[str, Setting]) -> Note:
    """A note with each key of its fix as the gathered `settings` have it."""
    return note.offering(tuple(settings[s.key] for s in note.fix if s.key in settings))


def _joined(old: Any, new: Any) -> Any:
    if isinstance(old, dict) and isinstance(new, dict):
        return old | new
    if isinstance(old, list) and isinstance(new, list):
        return list(dict.fromkeys(old + new))
    return new
