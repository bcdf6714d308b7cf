"""Gathers the fixes of several messages into one set of lines, and says where they go.

TOML allows each key once, so the line for a key holds all that the settings and the other messages
put under it.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from sitemap.errors import InputError
from sitemap.fixes import Setting, as_lines
from sitemap.intake.settings import Data, Inputs
from sitemap.notes import Note

TOP_LEVEL = ("exclude_stations",)  # every other key belongs in [[data]]


def pointing_to(message: Note | InputError, place: str) -> str:
    """A message whose fix stands in another `place`."""
    return f"{message.remark.rstrip(':.')} ({place})." if message.fix else message.remark


def gathered(messages: Iterable[Note | InputError], entry: Data | None) -> dict[str, Setting]:
    """The fixes of all the messages, one setting for each key, joined to those of `entry`."""
    current: Mapping[str, Any] = entry.model_dump() if entry else {}
    settings: dict[str, Setting] = {}
    for message in messages:
        for new in message.fix:
            old = settings.get(new.key, Setting(new.key, current.get(new.key)))
            value = _joined(old.value, new.value)
            settings[new.key] = Setting(new.key, value, old.choice or new.choice)
    for role in settings["columns"].value if "columns" in settings else ():
        settings.pop(role, None)  # a column of media or units makes a guess at them needless
    return settings


def _joined(old: Any, new: Any) -> Any:
    if isinstance(old, dict) and isinstance(new, dict):
        return old | new
    if isinstance(old, list) and isinstance(new, list):
        return list(dict.fromkeys(old + new))
    return new


def to_paste(messages: Iterable[Note | InputError], entry: Data | None, inputs: Inputs) -> str:
    """The lines that settle some messages, after the place where they go.

    For a table that has no site.toml yet, they are the whole of that file.
    """
    settings = gathered(messages, entry)
    top = [setting for setting in settings.values() if setting.key in TOP_LEVEL]
    of_data = [setting for setting in settings.values() if setting.key not in TOP_LEVEL]
    guessed = any(setting.choice for setting in settings.values())
    end = ". Remove the # once you have checked a guess:" if guessed else ":"
    has_settings_file = inputs.origin.lower().endswith(".toml")
    bare_table = entry is not None and entry.path == inputs.origin
    if settings and entry and bare_table and not (inputs.folder / "site.toml").exists():
        given = entry.model_dump(exclude_defaults=True)
        kept = [Setting(key, value) for key, value in given.items() if key not in settings]
        start = f"\n  Save this as site.toml beside the table, and give that folder{end}"
        return f"{start}{as_lines(top)}\n    [[data]]{as_lines(kept + of_data)}"
    places = ["Give Site this argument", "Give these to Site as keys of data"]
    if has_settings_file or bare_table:
        file = inputs.origin if has_settings_file else "site.toml"
        parts = ("at the top", f"under [[data]] for {entry.path if entry else 'that table'}")
        places = [f"In {file}, {part}, in place of any line with the same key" for part in parts]
    blocks = zip(places, (top, of_data), strict=True)
    return "".join(f"\n  {place}{end}{as_lines(lines)}" for place, lines in blocks if lines)
