"""TOML as people and their editors save it, for model and study files alike."""

import re
import tomllib
import unicodedata
from typing import Any

from trimtab.errors import TrimtabError
from trimtab.files import marked_encoding

LARGEST_FILE = 2**20

_COMMENTED = re.compile(r"""(?:[^#"'\ufffd]|"[^"\ufffd]*"|'[^'\ufffd]*')*+#""")
# tomllib's time grows with the square of a dotted key's length.
_ENDLESS_KEY = re.compile(
    r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){40}"""
)


def decode(content: bytes) -> str:
    encoding = marked_encoding(content) or "utf-8"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode(encoding, "replace")
    # A code page does no harm in a comment. Anywhere else, it would have to be guessed.
    for number, line in enumerate(re.split(r"\r*\n|\r", text), 1):
        if "\ufffd" in line and not _COMMENTED.match(line):
            raise TrimtabError(f"line {number}: this is not UTF-8 text; save the file as UTF-8")
    return text


def tidied(text: str) -> str:
    """Without byte-order marks, bare CRs and no-break spaces, which TOML does not allow."""
    text = re.sub(r"\r+\n?", "\n", unicodedata.normalize("NFC", text.lstrip("\ufeff")))
    return re.sub("[\u00a0\u202f\u3000]", " ", text)  # Spaces pasted from a document.


def parse_toml(text: str) -> dict[str, Any]:
    text = tidied(text)
    if "\0" in text:
        raise TrimtabError("this is not UTF-8 text; save the TOML file as UTF-8")
    if _ENDLESS_KEY.search(text):
        raise TrimtabError("a dotted key is far longer than any that Trimtab reads")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise TrimtabError(f"not valid TOML: {error}{_syntax_hint(text, str(error))}") from None
    except (RecursionError, ValueError):
        raise TrimtabError("a value is far longer or deeper than any that Trimtab reads") from None


def _syntax_hint(text: str, message: str) -> str:
    found = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(found[1]) - 1 if found else -1].partition("#")[0]
    if line.startswith("```"):
        return "; remove the lines of backticks"
    if found and found[1] == "1" and re.fullmatch(r"[^=\[]+[,;\t][^=]+", line):
        return "; this looks like a table of data, so check the order of the arguments"
    if re.search("[“”„‘’«»]", line):
        return '; use straight quotes, as in unit = "m"'
    if re.search(r"=\s*[-+]?\d+,\d", line):
        return "; write decimals with a point"
    if re.search(r"=\s*[^\s\"']", line) and re.match("Invalid value|Expected newline", message):
        return "; put text and expressions in quotes, and write numbers like 0.5"
    if not line.partition("=")[0].isascii():
        return '; put a name that is not plain ASCII in quotes, as in [states."θ"]'
    return ""
