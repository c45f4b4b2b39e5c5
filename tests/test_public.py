"""The promise to users. `public.txt` lists every public name, argument, attribute and flag.

Lines there may gain names, but none may be taken away or moved. After adding to the interface, run:

    python tests/test_public.py > tests/public.txt
"""

import inspect
import re
import typing
from functools import cached_property
from pathlib import Path
from types import SimpleNamespace

import trimtab
from trimtab.cli.app import COMMANDS

# The rest of Trimtab reads this, and the manual says that it is private.
INTERNAL = {("Model", "definition")}


def call(name, function):
    """Its arguments and their defaults, without types."""
    signature = inspect.signature(function)
    arguments = [
        one.replace(annotation=one.empty)
        for one in signature.parameters.values()
        if one.name != "self"
    ]
    return f"{name}{inspect.Signature(arguments)}"


def returned(function):
    only = SimpleNamespace(__annotations__={"return": function.__annotations__["return"]})
    return typing.get_type_hints(only, function.__globals__)["return"]


def members(kind):
    """Each public attribute or method, with the type that it has or returns."""
    found = typing.get_type_hints(kind)
    if not found and inspect.isfunction(kind.__init__):
        found = dict.fromkeys(re.findall(r"self\.(\w+)", inspect.getsource(kind.__init__)))
    for name, member in inspect.getmembers(kind):
        if name.startswith("_"):
            continue
        if isinstance(member, property | cached_property):
            found[name] = returned(getattr(member, "fget", None) or member.func)
        elif inspect.isfunction(member) or inspect.ismethod(member):
            found[call(name, member)] = returned(member)
    hidden = {name for owner, name in INTERNAL if owner == kind.__name__}
    return {name: one for name, one in found.items() if name[0] != "_" and name not in hidden}


def classes(hint):
    """Trimtab's own, wherever they are in a type."""
    if isinstance(hint, type) and hint.__module__.startswith("trimtab."):
        yield hint
    for part in typing.get_args(hint):
        yield from classes(part)


def surface():
    waiting, seen = [], set()
    yield "# Calls"
    for name in trimtab.__all__:
        exported = getattr(trimtab, name)
        waiting += classes(exported if inspect.isclass(exported) else returned(exported))
        # Users make only these classes themselves.
        made = not inspect.isclass(exported) or name in (
            "Controller",
            "Fault",
            "KalmanFilter",
            "Monitor",
        )
        yield call(name, exported) if made else name
    yield "\n# Attributes and methods. The name of a class is public only if it is above."
    lines = []
    while waiting:
        if (kind := waiting.pop()) not in seen:
            seen.add(kind)
            found = members(kind)
            waiting += kind.__subclasses__() if kind is trimtab.Diagnosis else ()
            waiting += (one for hint in found.values() for one in classes(hint))
            lines.append(f"{kind.__name__}: {' '.join(found)}".rstrip())
    yield from sorted(lines)
    yield "\n# Commands"
    for name, command in COMMANDS.items():
        words = (
            "|".join(one.names) if one.names[0][0] == "-" else one.usage()
            for one in command.arguments
        )
        yield f"trimtab {name} {' '.join(words)}"


def test_the_public_surface_is_the_one_that_is_listed():
    listed = Path(__file__).with_name("public.txt").read_text(encoding="utf-8")
    assert "\n".join(surface()).splitlines() == listed.splitlines()


def test_the_manual_names_everything_that_is_exported():
    page = (Path(__file__).parents[1] / "docs" / "python.md").read_text(encoding="utf-8")
    assert [name for name in trimtab.__all__ if not re.search(rf"`{name}\b", page)] == []


if __name__ == "__main__":
    print(*surface(), sep="\n")
