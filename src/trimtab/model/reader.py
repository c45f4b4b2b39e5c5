"""From a built-in name or a file's bytes to a model."""

import functools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from trimtab.errors import TrimtabError, located, suggest
from trimtab.files import PathLike, read_bytes
from trimtab.model.model import Model
from trimtab.model.toml_text import LARGEST_FILE, decode, parse_toml

BUILTINS = ("ins", "landing", "aircraft", "cubesat")


def load_model(name_or_path: PathLike) -> Model:
    """A built-in model by its name, or the model in a TOML file.

    A built-in name comes first; write `./ins` for a file that is called `ins`.
    """
    if not isinstance(name_or_path, str | os.PathLike):
        kind = type(name_or_path).__name__
        raise TrimtabError(f"a model is a built-in name or a path, not a value of type {kind}")
    if isinstance(name_or_path, str) and _is_builtin_name(name_or_path):
        return _builtin(name_or_path)
    if not os.path.exists(name_or_path) and os.path.isfile(whole := f"{name_or_path}.toml"):  # noqa: PTH110, PTH113
        raise TrimtabError(f'{name_or_path}: no such file; did you mean "{whole}"?')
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

    with located(origin):
        text = content if isinstance(content, str) else decode(content)
        tables = parse_toml(text)
        if "model" in tables and "states" not in tables:
            raise TrimtabError('this is a study, for "trimtab stress"; name its model instead')
        return build(validate(tables), origin, text=text)


def model_of_text(text: str) -> Model:
    if not isinstance(text, str) or "=" not in text:
        raise TrimtabError("text: expected the TOML of a model; read a file with load_model")
    if len(text) > LARGEST_FILE:
        raise TrimtabError(f"text: longer than the limit of {LARGEST_FILE:,} characters")
    return parse_model(text, "model")


def model_of_tables(tables: Mapping[str, Any]) -> Model:
    from trimtab.model.build import build
    from trimtab.model.schema import FORMAT, plain, validate

    if not isinstance(tables, Mapping):
        kind = type(tables).__name__
        raise TrimtabError(f"tables: expected a dictionary, not a value of type {kind}")
    with located("model"):
        return build(validate({"format": FORMAT} | plain(tables)), "model")


def text_of(model: Model) -> str:
    """As its author wrote it, or else as its tables would be written."""
    import tomlkit

    file, text = model.definition.file, model.definition.text
    return text or tomlkit.dumps(file.model_dump(exclude_unset=True) if file else {})


def parameters_of(model: Model) -> tuple[str, ...]:
    """The names that `vary` takes."""
    return tuple(model.definition.file.parameters) if model.definition.file else ()


def vary(model: Model, changes: Mapping[str, float]) -> Model:
    """A model from a file, with an amount added to some parameters. Derived ones follow."""
    from trimtab.model.build import build

    file, origin, point = model.definition.file, model.definition.origin, model.definition.point
    try:
        for name in changes.keys() - parameters_of(model):
            raise TrimtabError(f'unknown parameter "{name}"; {suggest(name, parameters_of(model))}')
        return build(file, origin, changes, point=point) if file and changes else model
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
