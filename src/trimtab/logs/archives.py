"""The files inside compressed files and archives, recognised by content.

A member is addressed as if its archive were a folder: `flights.zip/may/01.ulg`. Nothing is ever
written under a member's name.
"""

import os
import re
import tarfile
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, NamedTuple, cast

from trimtab.errors import TrimtabError
from trimtab.files import PathLike
from trimtab.logs import zips
from trimtab.logs.compression import (
    Allowance,
    ByteStream,
    Integrity,
    decompress_all,
    file_chunks,
    find_codec,
)

SIZE_LIMIT = 4 * 2**30  # bytes of one log, plain or unpacked
_MOST_LAYERS = 4  # of compression and archives; a .tar.gz of .gz files has three
_IN_MEMORY = 2**25  # bytes; more is unpacked to a temporary file until its size is known
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "META-INF/manifest.xml"}
_TAR = re.compile(rb".{257}ustar(?:\x0000|  \x00)", re.DOTALL)
_UNSUPPORTED = {b"7z\xbc\xaf": "7z", b"Rar!\x1a": "RAR", b"\x28\xb5\x2f\xfd": "Zstandard"}


class Member(NamedTuple):
    """A file, whose `content` can be read only until the next member is taken.

    `name` is its path in the archive, and empty outside one. `problem` says why it is unreadable.
    """

    name: str
    content: ByteStream
    integrity: Integrity
    problem: str = ""


def is_packed(head: bytes) -> bool:
    """Whether a file that starts with these bytes is compressed, an archive or a workbook."""
    marked = head.startswith((*zips.SIGNATURES, *_UNSUPPORTED))
    return bool(marked or find_codec(head) or _TAR.match(head))


def locate(path: PathLike) -> tuple[Path, str]:
    """The file on disk, and the name of the member of it that `path` goes on to, if any."""
    whole = Path(path)
    file = next(filter(os.path.isfile, whole.parents), whole)
    return file, "/".join(whole.parts[len(file.parts) :])


def members(file: IO[bytes], wanted: str = "") -> Iterator[Member]:
    """The innermost files in the order stored, without hidden ones, or only the one `wanted`.

    A repeated name gets `#2`, `#3` and so on. A file that is not packed is its own one member.
    """
    file.seek(0)
    seen = Counter[str]()
    whole = Member("", ByteStream(file_chunks(file)), Integrity())
    for member in _Unwrapper(Allowance(file), wanted).unwrap(whole, 0, file):
        seen[member.name] += 1
        name = member.name + f"#{seen[member.name]}" * (seen[member.name] > 1)
        if wanted in ("", name):
            yield member._replace(name=name)


def unpack(member: Member) -> bytes:
    if member.problem:
        raise TrimtabError(member.problem)
    with _spooled(member.content) as file:
        return file.read()


@contextmanager
def _spooled(content: ByteStream) -> Iterator[IO[bytes]]:
    with tempfile.SpooledTemporaryFile(_IN_MEMORY) as file:
        try:
            for chunk in content.chunks(SIZE_LIMIT):
                file.write(chunk)
        except OSError as error:
            raise TrimtabError(
                f"cannot be unpacked: {error.strerror}; set TMPDIR to a folder with room"
            ) from None
        if content.peek(1):
            raise TrimtabError(f"unpacks to more than the limit of {SIZE_LIMIT >> 30} GiB")
        file.seek(0)
        yield file


class _Unwrapper(NamedTuple):
    allowance: Allowance
    wanted: str

    def unwrap(self, member: Member, layers: int, file: IO[bytes] | None) -> Iterator[Member]:
        """The innermost files of `member`. `file` is its content, if that is seekable already."""
        head = member.content.peek(tarfile.BLOCKSIZE)
        inner: Iterable[Member]
        if not is_packed(head):
            yield member
            return
        if layers == _MOST_LAYERS:
            raise TrimtabError(f"packed more than {_MOST_LAYERS} layers deep; unpack it first")
        if codec := find_codec(head):
            chunks = decompress_all(codec, member.content, member.integrity, self.allowance)
            inner = [member._replace(content=ByteStream(chunks))]
        elif _TAR.match(head):
            inner = self._tar_members(member)
        elif not head.startswith(zips.SIGNATURES):
            kind = next(name for mark, name in _UNSUPPORTED.items() if head.startswith(mark))
            yield member._replace(problem=f"{kind} files are not read; unpack it first")
            return
        elif file is None:
            with _spooled(member.content) as copy:
                yield from self._unzip(member, layers, copy)
            return
        else:
            yield from self._unzip(member, layers, file)
            return
        for one in inner:
            yield from self.unwrap(one, layers + 1, None)

    def _unzip(self, archive: Member, layers: int, file: IO[bytes]) -> Iterator[Member]:
        entries = zips.entries(file, archive.integrity, self.allowance)
        if _WORKBOOK_PARTS.intersection(entry.filename for entry in entries):
            file.seek(0)
            yield archive._replace(content=ByteStream(file_chunks(file)))
            return
        for entry in entries:
            if name := self._name(archive, entry.filename):
                integrity = Integrity(archive.integrity)
                content = ByteStream(zips.content(file, entry, integrity, self.allowance))
                member = Member(name, content, integrity, zips.problem(entry))
                yield from self.unwrap(member, layers + 1, None)

    def _tar_members(self, archive: Member) -> Iterator[Member]:
        source = archive.content
        try:
            with tarfile.TarFile(fileobj=cast(IO[bytes], source)) as tar:
                for entry in tar:
                    if (name := self._name(archive, entry.name)) and entry.isfile():
                        content = ByteStream(source.chunks(entry.size))
                        yield Member(name, content, Integrity(archive.integrity))
                # `tarfile` stops without a word at a damaged header.
                archive.integrity.cut |= source.tell() < tar.offset + tarfile.BLOCKSIZE
        except tarfile.TarError:
            archive.integrity.cut = True
        # Only zeros follow the last member. Reading them reaches the compression's checksum.
        archive.integrity.corrupt |= sum(len(one.strip(b"\0")) for one in source.chunks()) > 0

    def _name(self, archive: Member, stored: str) -> str | None:
        """None for a folder, a file that is not wanted, or a hidden one such as macOS adds."""
        self.allowance.spend_on_member()
        parts = [part for part in re.split(r"[/\\]", stored) if part.strip(".")]
        hidden = any(part.startswith((".", "__MACOSX")) for part in parts)
        if hidden or not parts or stored.endswith(("/", "\\")):
            return None
        name = "/".join(filter(None, [archive.name, *parts]))
        name = "".join(letter if letter.isprintable() else "?" for letter in name)
        return name if self.wanted.startswith(name) or not self.wanted else None
