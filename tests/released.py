"""Reads the names that a release offers, in the form in which tests/data records them."""

import inspect
import json
from pathlib import Path

import pandas as pd
import pyogrio
import typer

# These are written only if they have rows, which on the examples depends on the fitted model.
OCCASIONAL = ("influence", "left_in_place", "stranded", "unsupported", "wrong_side")


def key_paths(value, prefix=""):
    """The dotted path of every key in a JSON value."""
    if isinstance(value, list):
        return {path for item in value for path in key_paths(item, prefix)}
    if isinstance(value, dict):
        inner = (key_paths(item, f"{prefix}{key}.") for key, item in value.items())
        return {f"{prefix}{key}" for key in value}.union(*inner)
    return set()


def names_in(folder):
    """The names in a result folder, by what holds them: files, layers, columns and keys."""
    names = {}
    for path in sorted(path for path in folder.rglob("*") if path.is_file()):
        name = path.relative_to(folder).as_posix()
        names.setdefault(f"{Path(name).parent.as_posix()}/", set()).add(path.name)
        if path.suffix == ".csv":
            names[name] = set(pd.read_csv(path, nrows=0, encoding="utf-8-sig"))
        elif path.suffix == ".shp":
            names[name] = set(pyogrio.read_info(path)["fields"])
        elif path.suffix == ".gpkg":
            for layer, geometry in pyogrio.list_layers(path):
                if geometry:
                    names[f"{name}/{layer}"] = set(pyogrio.read_info(path, layer=layer)["fields"])
        elif path.suffix == ".xlsx":
            with pd.ExcelFile(path, engine="calamine") as workbook:
                names[name] = set(workbook.sheet_names)
        elif name == "summary.json":
            keys = key_paths(json.loads(path.read_text("utf-8")))
            # A key may hold the comma that parts the recorded names.
            names[name] = {part for key in keys for part in key.split(", ")}
    return names


def lost(released, today):
    """The released names that are gone, less the occasional outputs that today had no rows."""

    def occasional(name):
        return Path(name).name.split(".")[0] in OCCASIONAL

    return [
        f"{holder}: {name}"
        for holder, names in released.items()
        if holder in today or not occasional(holder)
        for name in names.split(", ")
        if name not in today.get(holder, ()) and not occasional(name)
    ]


def setting_keys(schema):
    """The dotted key of every setting in a JSON schema, and each choice as `key=choice`."""

    def keys(node, key):
        if "$ref" in node:
            yield from keys(schema["$defs"][node["$ref"].rpartition("/")[2]], key)
        for choice in node.get("enum", [node["const"]] if "const" in node else []):
            yield f"{key}={choice}"
        for name, inner in node.get("properties", {}).items():
            yield f"{key}.{name}".lstrip(".")
            yield from keys(inner, f"{key}.{name}".lstrip("."))
        choices = node.get("anyOf", []) + node.get("allOf", [])
        for inner in [*choices, node.get("items"), node.get("additionalProperties")]:
            if isinstance(inner, dict):
                yield from keys(inner, key)

    return set(keys(schema, ""))


def parameters(call):
    """Each parameter of a call: its name, its kind and its default."""
    listed = inspect.signature(call).parameters.values()
    return [[p.name, p.kind.name, "" if p.default is p.empty else repr(p.default)] for p in listed]


def command_flags(app):
    """The flags of each command."""
    commands = typer.main.get_command(app).commands
    return {
        name: sorted(flag for p in command.params for flag in p.opts if flag.startswith("-"))
        for name, command in commands.items()
    }
