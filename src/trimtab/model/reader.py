"""From a built-in name or a file's bytes to a model."""

import codecs
import functools
import os
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from trimtab.errors import TrimtabError, suggest
from trimtab.files import PathLike, read_bytes
from trimtab.model.model import Model

BUILTINS = ("ins", "landing", "aircraft")
LARGEST_FILE = 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMMENTED = re.compile(r"""(?:[^#"'\ufffd]|"[^"\ufffd]*"|'[^'\ufffd]*')*+#""")
# tomllib's time grows with the square of a dotted key's length.
_ENDLESS_KEY = re.compile(
    r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){40}"""
)


def load_model(name_or_path: PathLike) -> Model:
    """A built-in model by its name, or the model in a TOML file.

    A built-in name comes first; write `./ins` for a file that is called `ins`.
    """
    if not isinstance(name_or_path, str | os.PathLike):
        kind = type(name_or_path).__name__
        raise TrimtabError(f"a model is a built-in name or a path, not a value of type {kind}")
    if isinstance(name_or_path, str) and _is_builtin_name(name_or_path):
        return _builtin(name_or_path)
    return parse_model(read_bytes(name_or_path, LARGEST_FILE), str(name_or_path))


def as_model(model: Model | PathLike) -> Model:
    """A model itself, or the one with this built-in name or in this file."""
    return model if isinstance(model, Model) else load_model(model)


def builtin_text(name: str) -> str:
    """The TOML file of a built-in model."""
    if name == "flight":
        raise TrimtabError(
            '"flight" is built from each autopilot log and has no model file; '
            f"here, name a TOML file or one of: {', '.join(BUILTINS)}"
        )
    if name not in BUILTINS:
        raise TrimtabError(f'no built-in model is called "{name}"; {suggest(name, BUILTINS)}')
    return (Path(__file__).parent / "builtin" / f"{name}.toml").read_text(encoding="utf-8")


def parse_model(content: str | bytes, origin: str) -> Model:
    """The model in a file's content. `origin` is the file's name, which starts every message."""
    # These bring in pydantic, which a program that has only matrices need not wait for.
    from trimtab.model.build import build
    from trimtab.model.schema import validate

    try:
        text = content if isinstance(content, str) else decode(content)
        return build(validate(parse_toml(text)), origin, text=text)
    except TrimtabError as error:
        raise TrimtabError(f"{origin}: {error}") from None


def parameters_of(model: Model) -> tuple[str, ...]:
    """The names that `vary` takes."""
    return tuple(model.definition.file.parameters) if model.definition.file else ()


def vary(model: Model, changes: Mapping[str, float]) -> Model:
    """A model from a file, with an amount added to some parameters. What rests on them follows."""
    from trimtab.model.build import build

    file, origin = model.definition.file, model.definition.origin
    try:
        for name in changes.keys() - parameters_of(model):
            raise TrimtabError(f'unknown parameter "{name}"; {suggest(name, parameters_of(model))}')
        return build(file, origin, changes) if file and changes else model
    except TrimtabError as error:
        raise TrimtabError(f"{origin}: with the parameters changed, {error}") from None


@functools.cache
def _builtin(name: str) -> Model:
    return parse_model(builtin_text(name), name)


def _is_builtin_name(text: str) -> bool:
    """A bare word that names no file is taken for a built-in, though perhaps a misspelt one."""
    if text in BUILTINS or not text:
        return True
    if not (text.isidentifier() and len(text) < 40):
        return False
    return not (Path(text).is_file() or Path(f"{text}.toml").is_file())


def decode(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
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
    """Without the traces of other editors, which TOML does not allow."""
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
    if re.search("[“”„‘’«»]", line):
        return '; use straight quotes, as in unit = "m"'
    if re.search(r"=\s*[-+]?\d+,\d", line):
        return "; write decimals with a point"
    if re.search(r"=\s*[^\s\"']", line) and re.match("Invalid value|Expected newline", message):
        return "; put text and expressions in quotes, and write numbers like 0.5"
    if not line.partition("=")[0].isascii():
        return '; put a name that is not plain ASCII in quotes, as in [states."θ"]'
    return ""
