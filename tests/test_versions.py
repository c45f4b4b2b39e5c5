"""What makes `make lowest` speak for the lowest versions that pyproject.toml allows."""

import ast
import re
import tomllib
from pkgutil import resolve_name

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from tests.pages import ROOT

FOR_DEVELOPERS = ("dev", "bench")
LIBRARIES = ("numpy", "scipy", "polars", "pydantic", "rich", "tomlkit")


def test_each_dependency_and_extra_has_a_floor_and_is_pinned_there():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    lines = [one for name in extras if name not in FOR_DEVELOPERS for one in extras[name]]
    pins = re.findall(r"(?m)^(\S+)==(\S+)", (ROOT / "constraints-lowest.txt").read_text("utf-8"))
    pinned = {canonicalize_name(name): [Version(version)] for name, version in pins}
    for need in map(Requirement, project["dependencies"] + lines):
        floors = [Version(one.version) for one in need.specifier if one.operator == ">="]
        assert pinned.get(canonicalize_name(need.name)) == floors, need


def names_used(source):
    """In full, as in numpy.linalg.solve: what it imports from the libraries, and their members."""
    nodes, imported = list(ast.walk(ast.parse(source))), {}
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            within = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            imported |= {one.asname or one.name: within + one.name for one in node.names}
    imported = {name: full for name, full in imported.items() if full.split(".")[0] in LIBRARIES}
    yield from imported.values()
    for node in nodes:
        members = ""
        while isinstance(node, ast.Attribute):
            node, members = node.value, f".{node.attr}{members}"
        if members and isinstance(node, ast.Name) and node.id in imported:
            yield imported[node.id] + members


def exists(name):
    try:
        resolve_name(name)
    except (ImportError, AttributeError):
        return False
    return True


def test_each_name_that_is_used_of_a_library_exists():
    """This reaches the code whose own tests `make lowest` leaves out."""
    folders = (ROOT / name for name in ("src", "tests", "benchmarks", "examples"))
    files = (file for folder in folders for file in folder.rglob("*.py"))
    used = {name: file for file in files for name in names_used(file.read_bytes())}
    assert {"numpy.linalg.solve", "scipy.special.ndtri"} <= used.keys()
    assert {name: file for name, file in used.items() if not exists(name)} == {}
