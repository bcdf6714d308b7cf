"""Gathers the fixes of several messages into one set of lines, and says where they go.

TOML allows each key once, so the line for a key holds all that the settings and the other messages
put under it.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from sitemap.errors import InputError
from sitemap.fixes import Fix, Setting, as_lines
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


def heading(fix: Fix, entry: Data | None, inputs: Inputs) -> str:
    """The words before the lines of a fix, whose keys are all of [[data]] or all of the top.

    With no site.toml yet, they end with the lines that such a file begins with.
    """
    top = fix[0].key in TOP_LEVEL
    guess = ". Remove the # once you have checked a guess" if any(s.choice for s in fix) else ""
    has_settings_file = inputs.origin.lower().endswith(".toml")
    bare_table = entry is not None and entry.path == inputs.origin
    if not has_settings_file and not bare_table:
        return f"\n  Give these to Site as {'arguments' if top else 'keys of data'}{guess}:"
    if entry is not None and bare_table and not (inputs.folder / "site.toml").exists():
        given = entry.model_dump(exclude_defaults=True)
        start = f"\n  Save this as site.toml beside the table, and give that folder{guess}:"
        if top:
            return start + as_lines([Setting("data", [given])])
        kept = [Setting(k, v) for k, v in given.items() if all(s.key != k for s in fix)]
        return f"{start}\n    [[data]]{as_lines(kept)}"
    file = inputs.origin if has_settings_file else "site.toml"
    place = "at the top" if top else f"under [[data]] for {entry.path if entry else 'that table'}"
    return f"\n  In {file}, {place}, in place of any line with the same key{guess}:"


def addressed(
    note: Note, settings: Mapping[str, Setting], entry: Data | None, inputs: Inputs
) -> Note:
    """A note whose fix is as the gathered `settings` have it, and which says where that goes."""
    keys = dict.fromkeys(setting.key for setting in note.fix if setting.key in settings)
    fix = tuple(settings[key] for key in keys)
    remark = note.remark + heading(fix, entry, inputs) if fix else note.remark
    return replace(note, text=remark, fix=()).offering(fix)
