"""From the bytes of a text file to its text, whatever wrote it."""

import contextlib
import re

from trimtab.errors import TrimtabError
from trimtab.files import marked_encoding

_CODE_PAGES = (
    *("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp437", "cp850", "koi8-r", "mac-roman", "cp932", "gbk", "cp949", "cp950"),
)
_HEAD = 2**16
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_TERMINATOR = re.compile(r"(?<![^\r\n])\0{1,3}(?!\0)|(?<!\0)\0{1,3}(?![^\r\n])|\A\0+")
_CYRILLIC_WORD = re.compile(rb"(?<![A-Za-z])[\xc0-\xff]{2,}(?![A-Za-z])")


def decode(content: bytes) -> tuple[str, str]:
    """The text, with every line ending as a line feed, and the encoding that it was read in."""
    encoding = unicode_form(content) or _code_page(content)
    # A card that lost power pads its file with zeros, and DOS programs end one with Ctrl-Z.
    text = content.decode(encoding, "replace").replace("\ufeff", "").rstrip("\0\x1a")
    text = without_padding(text) if "\0" in text else text
    head = text[:_HEAD]
    if not head or len(_CONTROL.findall(head)) > len(head) / 20:
        raise not_a_table()
    return re.sub(r"\r+\n?", "\n", text), encoding


def without_padding(text: str) -> str:
    """With each stretch of zeros as one, which marks its line as damaged.

    A few at the end or the start of a line are only the terminator of a C string.
    """
    return re.sub(r"\0+", "\0", _TERMINATOR.sub("", text))


def not_a_table() -> TrimtabError:
    return TrimtabError(
        "not a flight log or a table of numbers; expected a ULog, DataFlash or MAVLink log, "
        "or a CSV, Excel or Parquet table with a row of column names"
    )


def spellings(name: str, encoding: str) -> tuple[str, ...]:
    """What the same bytes say in other code pages.

    A header is too short to identify its code page, so every decoding is kept as an alias, and the
    name that the user asks for picks one.
    """
    if name.isascii() or encoding.startswith("utf"):
        return ()
    found = []
    for page in _CODE_PAGES:
        with contextlib.suppress(UnicodeError):
            found.append(name.encode(encoding).decode(page))
    return tuple(dict.fromkeys(found))


def unicode_form(content: bytes) -> str | None:
    if encoding := marked_encoding(content):
        return encoding
    head = re.sub(rb"(?:\0\0){4,}", b"", content[:_HEAD])  # Such a stretch is damage.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    # Names are at the top, so a damaged byte further down must not change how they are read.
    top = head[: head.find(b"\n", 2048) + 1 or None].decode("utf-8", "replace")
    broken = top.count("\ufffd")
    return "utf-8" if 2 * broken <= sum(not letter.isascii() for letter in top) else None


def _code_page(content: bytes) -> str:
    """Western text has accents inside ASCII words; Cyrillic has whole words outside ASCII."""
    head = content[:_HEAD]
    encoding = "cp1251" if _CYRILLIC_WORD.search(head) else "cp1252"
    return "latin-1" if "\ufffd" in head.decode(encoding, "replace") else encoding
