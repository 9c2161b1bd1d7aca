"""Describe the public interface as plain data. Run as a script, print it as JSON."""

import argparse
import dataclasses
import importlib
import inspect
import json
from unittest import mock

from unbabble_app.options import parse

MODULES = ("unbabble", "unbabble.live", "unbabble.files", "unbabble.analysis")


def parameters(function):
    """Each as "name", "name=default" or "name=" for a default with no stable spelling."""
    found = []
    for each in inspect.signature(function).parameters.values():
        plain = isinstance(each.default, str | int | float | tuple | None)
        default = "" if each.default is each.empty else f"={each.default!r}" if plain else "="
        found.append(f"{'*' * (each.kind is each.KEYWORD_ONLY)}{each.name}{default}")
    return " ".join(found)


def _members(kind):
    """Methods with their parameters; properties and fields as "read" or "write"."""
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    found = {field.name: "read" for field in fields}
    for name, member in inspect.getmembers(kind):
        if name[0] == "_" and name not in ("__enter__", "__exit__"):
            continue
        if isinstance(member, property):
            found[name] = "write" if member.fset else "read"
        elif inspect.isfunction(member) or inspect.ismethod(member):
            found[name] = f"({parameters(member)})"
    return found


def library():
    found = {}
    for module in map(importlib.import_module, MODULES):
        own = [n for n, v in vars(module).items() if getattr(v, "__module__", 0) == module.__name__]
        for name in getattr(module, "__all__", [n for n in own if n[0] != "_"]):
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            signed = callable(value) and not name.endswith("Error")
            found[path] = f"({parameters(value)})" if signed else "read"
            if inspect.isclass(value):
                found |= {f"{path}.{member}": form for member, form in _members(value).items()}
    return found


def flags():
    """For each command and flag: whether it is a switch, required, and its choices."""
    with mock.patch.object(argparse.ArgumentParser, "parse_args", lambda parser, _: parser):
        commands = parse(["gui"])._subparsers._group_actions[0].choices
    return {
        f"{command} {flag}": ["switch"] * (action.nargs == 0)
        + ["required"] * action.required
        + list(action.choices or ())
        for command, parser in commands.items()
        for action in parser._actions
        for flag in action.option_strings or ["POSITIONAL"]
    }


if __name__ == "__main__":
    parts = [
        f'"{name}": {{\n'
        + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in part.items())
        for name, part in (("library", library()), ("flags", flags()))
    ]
    print("{" + "\n},\n".join(parts) + "\n}}")
