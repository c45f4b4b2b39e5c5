"""The resume file: each finished batch is added to its end.

It has one line of JSON, with the format and what the batches depend on, and then for each batch a
length, a checksum, a key and three arrays. A batch that was cut short is dropped.
"""

import hashlib
import io
import json
import struct
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import BinaryIO

import numpy as np

from trimtab.errors import TrimtabError
from trimtab.files import PathLike, check_output
from trimtab.jit.digest import digest
from trimtab.studies import batches
from trimtab.studies.batches import Batch, BatchResult
from trimtab.studies.study import Study

FORMAT = 1

_FRAME = struct.Struct("<QI16s")
_LONGEST_HEAD = 1000


class Journal:
    """Any thread may `add`. Batches stay on disk until they are asked for."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream, self._lock = stream, threading.Lock()
        self._places: dict[bytes, tuple[int, int]] = {}
        end, size = stream.tell(), stream.seek(0, io.SEEK_END)
        stream.seek(end)
        while len(frame := stream.read(_FRAME.size)) == _FRAME.size:
            length, checksum, key = _FRAME.unpack(frame)
            if length > size or zlib.crc32(key + stream.read(length)) != checksum:
                break
            self._places[key], end = (end + _FRAME.size, length), stream.tell()
        stream.truncate(end)
        self.failure: OSError | None = None

    def __len__(self) -> int:
        return len(self._places)

    def get(self, batch: Batch) -> BatchResult | None:
        place = self._places.get(_key(batch))
        if place is None:
            return None
        with self._lock:
            self._stream.seek(place[0])
            content = io.BytesIO(self._stream.read(place[1]))
        return BatchResult(*(np.load(content) for _ in BatchResult._fields))

    def add(self, batch: Batch, flown: BatchResult) -> None:
        content, key = io.BytesIO(), _key(batch)
        for array in flown:
            np.save(content, array)
        body = content.getvalue()
        with self._lock:
            try:
                self._stream.seek(0, io.SEEK_END)
                self._stream.write(_FRAME.pack(len(body), zlib.crc32(key + body), key) + body)
            except OSError as error:  # A full disk should not stop the study; it becomes a warning.
                self.failure = error


@contextmanager
def open_journal(path: PathLike, study: Study, seed: int) -> Iterator[Journal]:
    check_output(path, study.files)
    head = {
        "file": "trimtab resume",
        "format": FORMAT,
        "version": f"{version('trimtab')} {digest(Path(batches.__file__))}",
        "study": study.fingerprint,
        "seed": seed,
    }
    try:
        if Path(path).exists() and not Path(path).is_file():
            raise TrimtabError(
                f"{path}: this is not a plain file; give the resume file another name"
            )
        stream = Path(path).open("a+b", buffering=0)  # noqa: SIM115
        stream.seek(0)
        if not (line := stream.readline(_LONGEST_HEAD)):
            stream.write(line := f"{json.dumps(head)}\n".encode())
    except OSError as error:
        raise TrimtabError(f"{path}: cannot be written: {error.strerror}") from None
    with stream:
        _check_head(path, line, head)
        yield Journal(stream)


def _check_head(path: PathLike, line: bytes, head: dict[str, object]) -> None:
    try:
        found = json.loads(line)
    except ValueError:
        found = None
    if not isinstance(found, dict) or found.get("file") != head["file"]:
        raise TrimtabError(f"{path}: this is not a resume file; give the resume file another name")
    causes = {
        "format": "another version of Trimtab",
        "version": "another version of Trimtab",
        "study": "another study, or before the study or its model was edited",
        "seed": f"the seed {found.get('seed')}",
    }
    for key, cause in causes.items():
        if found.get(key) != head[key]:
            raise TrimtabError(f"{path}: this was made with {cause}; delete it, or name another")


def _key(batch: Batch) -> bytes:
    return hashlib.sha256(repr(batch).encode()).digest()[:16]
