"""A digest of all the code that goes into a module's kernels.

Numba's cache misses an edit to a callee in another file, so entries are named after this.
"""

import hashlib
import re
from functools import cache
from pathlib import Path

_FOLDER = Path(__file__).parents[1]
_IMPORT = re.compile(r"^\s*from trimtab([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def digest(file: Path) -> str:
    """It changes with the file, and with any of our modules that it imports, however remotely."""
    found, waiting = set(), {file}
    while waiting:
        found.add(one := waiting.pop())
        waiting |= _imports(one) - found
    return hashlib.sha256(b"".join(sorted(map(_content, found)))).hexdigest()[:10]


@cache
def _content(file: Path) -> bytes:
    return file.read_bytes()


@cache
def _imports(file: Path) -> set[Path]:
    files = set()
    for module, names in _IMPORT.findall(_content(file).decode()):
        place = _FOLDER.joinpath(*module.split("."))
        modules = (
            [place / name for name in re.findall(r"(\w+)(?: as \w+)?", names)]
            if place.is_dir()
            else [place]
        )
        files |= {one.with_suffix(".py") for one in modules}
    return {one for one in files if one.is_file()}
