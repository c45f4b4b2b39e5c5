"""Reading and writing files, with failures as plain messages and no half-written output."""

import codecs
import io
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, BinaryIO

from trimtab.errors import TrimtabError, suggest

PathLike = str | os.PathLike[str]

_MARKS = (  # UTF-32's marks begin like UTF-16's, so they come first.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


@contextmanager
def open_limited(path: PathLike, limit: int) -> Iterator[IO[bytes]]:
    """A file that holds at most `limit` bytes, as a seekable stream."""
    file = Path(path)
    too_large = TrimtabError(f"{file}: larger than the limit of {limit / 2**20:,.0f} MiB")
    try:
        if file.is_dir():
            raise TrimtabError(f"{file}: this is a folder; name a file in it")
        if file.stat().st_size > limit:
            raise too_large
        # Unbuffered, since a buffered read after a seek copies the whole file once more.
        with file.open("rb", buffering=0 if file.is_file() else -1) as stream:
            if file.is_file():
                yield stream
            # A pipe or a device states no size, so it is read only as far as the limit.
            elif len(content := stream.read(limit + 1)) <= limit:
                yield io.BytesIO(content)
            else:
                raise too_large
    except FileNotFoundError:
        raise TrimtabError(f"{file}: no such file; {_nearest_file(file)}") from None
    except OSError as error:
        raise TrimtabError(f"{file}: cannot be read: {error.strerror}") from None


def read_bytes(path: PathLike, limit: int) -> bytes:
    with open_limited(path, limit) as stream:
        return stream.read()


def marked_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark gives, if there is one."""
    return next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None)


def _nearest_file(missing: Path) -> str:
    try:
        hint = suggest(missing.name, (entry.name for entry in missing.parent.iterdir()))
    except OSError:
        hint = ""
    return hint if hint.endswith("?") else "check the path"


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before any work is done, an output that cannot be written or is one of `inputs`."""
    if not isinstance(path, str | os.PathLike):
        kind = type(path).__name__
        raise TrimtabError(f"expected the path of a file to write, not a value of type {kind}")
    file = Path(path)
    try:
        if file.is_dir():
            raise TrimtabError(f"{file}: this is a folder; give the output a file name")
        if not file.parent.is_dir():
            raise TrimtabError(f"{file}: the folder {file.parent} does not exist; create it first")
        if file.exists() and any(Path(one).exists() and file.samefile(one) for one in inputs):
            raise TrimtabError(f"{file}: this is one of the inputs; give the output another name")
    except OSError as error:
        raise TrimtabError(f"{file}: cannot be written: {error.strerror}") from None


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """A stream whose content takes the place of `path` only if all of it is written."""
    check_output(path)
    file = Path(path)
    try:
        if file.exists() and not file.is_file():
            # A pipe or a device must be written to, not replaced.
            with file.open("wb") as stream:
                yield stream
            return
        target = file.resolve()
        draft = target.with_name(f".trimtab-{secrets.token_hex(6)}.part")
        try:
            with draft.open("xb") as stream:
                with suppress(OSError):  # A private file stays private, where there are modes.
                    shutil.copymode(target, draft)
                yield stream
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise TrimtabError(f"{file}: cannot be written: {error.strerror or error}") from None
