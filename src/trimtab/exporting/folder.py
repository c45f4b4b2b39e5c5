"""Writing the files beside the user's own, which are never replaced.

A file's first line holds a digest of the rest. So one that `export` wrote, and that nobody has
edited since, is known by itself.
"""

import hashlib
import os
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path

from trimtab.errors import TrimtabError
from trimtab.files import PathLike, atomic_write

_MAKEFILES = ("GNUmakefile", "makefile", "Makefile")


def check_folder(folder: PathLike, files: Iterable[str]) -> Path:
    """Refuse, before any work is done, a folder in which these cannot be written."""
    if not isinstance(folder, str | os.PathLike) or not str(folder):
        raise TrimtabError(f"folder: expected the path of a folder, not {folder!r}")
    path = Path(folder)
    nearest = next(one for one in (path, *path.absolute().parents) if os.path.lexists(one))
    if not nearest.is_dir():
        raise TrimtabError(f"{nearest}: this is not a folder; choose another for the output")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise TrimtabError(f"{nearest}: cannot be written there; choose another folder")
    for file in (path / name for name in files):
        if not _free(file):
            raise TrimtabError(
                f"{file}: this file is your own, or has been edited since it was exported; move "
                "it, or choose another folder or name"
            )
    return path


def makefile_in(folder: PathLike, prefix: str) -> str:
    """`Makefile`, unless the user or another filter has one there."""
    if not isinstance(folder, str | os.PathLike):
        return "Makefile"
    paths = [path for name in _MAKEFILES if os.path.lexists(path := Path(folder, name))]
    ours = all(_free(one) and f"\nNAME := {prefix}\n".encode() in _content(one) for one in paths)
    return "Makefile" if ours else f"{prefix}.mk"


def write_files(folder: PathLike, files: Mapping[str, str]) -> tuple[Path, ...]:
    """None takes its place until all have been written."""
    path = check_folder(folder, files)
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise TrimtabError(f"{path}: cannot be created: {error.strerror}") from None
    with ExitStack() as stack:
        for name, text in files.items():
            stream = stack.enter_context(atomic_write(path / name))
            stream.write(_stamp(name, text.encode()) + b"\n" + text.encode())
            stream.flush()
    return tuple(path / name for name in files)


def _stamp(name: str, body: bytes) -> bytes:
    digest = hashlib.sha256(body).hexdigest()[:16]
    text = f"Written by trimtab export, which replaces it only while unedited: {digest}"
    return (f"/* {text} */" if name.endswith((".c", ".h")) else f"# {text}").encode()


def _content(file: Path) -> bytes:
    """Version control may have changed its line endings."""
    return file.read_bytes().replace(b"\r\n", b"\n")


def _free(file: Path) -> bool:
    if not os.path.lexists(file):
        return True
    if file.is_symlink() or not file.is_file() or not os.access(file, os.R_OK):
        return False
    first, _, body = _content(file).partition(b"\n")
    return first == _stamp(file.name, body)
