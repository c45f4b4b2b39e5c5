"""The factories of a user's own controllers: naming them, and sending them to a cluster."""

import functools
import hashlib
import inspect
import pickle
import re
import sys
import sysconfig
import threading
import types
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from trimtab.errors import TrimtabError, quoted, suggest
from trimtab.files import read_bytes
from trimtab.model import Model
from trimtab.model.toml_text import LARGEST_FILE

Factory = Callable[[Model], Any]

_LOADING = threading.Lock()


@dataclass(frozen=True)
class FileFactory:
    """The factory `name` in a Python file. It holds the source, so a worker needs no copy."""

    path: str
    name: str
    source: bytes

    def __call__(self, model: Model) -> Any:
        with _LOADING:
            module = _module(self.path, self.source)
        return getattr(module, self.name)(model)


def from_argument(text: str) -> tuple[str, FileFactory]:
    """A design's name and factory, from NAME=FILE.py:FACTORY. This runs the file."""
    parts = re.fullmatch(r"([^=]+)=(.+):(\w+)", text)
    if parts is None:
        raise TrimtabError(
            f"--design: expected NAME=FILE.py:FACTORY, as in mine=loop.py:make, not {quoted(text)}"
        )
    name, path, attribute = parts.groups()
    factory = FileFactory(path, attribute, read_bytes(path, LARGEST_FILE))
    try:
        names = vars(_module(path, factory.source))
    except (Exception, SystemExit) as error:
        raise TrimtabError(f"{path}: running it raised {type(error).__name__}: {error}") from None
    if not callable(names.get(attribute)):
        known = (key for key, one in names.items() if callable(one) and key[0] != "_")
        raise TrimtabError(
            f"{path}: it has no function or class {quoted(attribute)}; {suggest(attribute, known)}"
        )
    return name, factory


@functools.cache
def _module(path: str, source: bytes) -> types.ModuleType:
    """Run a file as a module. Like a script, it can import the modules beside it."""
    module = types.ModuleType(f"_design_{hashlib.sha256(source).hexdigest()[:12]}")
    module.__file__, sys.modules[module.__name__] = path, module
    sys.path.append(str(Path(path).resolve().parent))
    exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    return module


def checked(designs: Mapping[str, Factory] | None) -> dict[str, Factory]:
    example = '{"mine": lambda model: MyLoop()}'
    if designs is not None and not isinstance(designs, Mapping):
        raise TrimtabError(f"designs: expected a dictionary of factories, as in {example}")
    for name, factory in (designs or {}).items():
        if not (isinstance(name, str) and name.strip() and name.isprintable()):
            raise TrimtabError("designs: a name must be visible text on one line")
        if not callable(factory):
            raise TrimtabError(
                f"designs: {quoted(name)} must be a function that makes a new controller for each "
                f"flight, as in {example}"
            )
    return dict(designs or {})


def identity(factory: Factory) -> str:
    """For a resume file: a digest of the factory's file, and of the plain values that it holds."""
    if isinstance(factory, FileFactory):
        return hashlib.sha256(factory.name.encode() + factory.source).hexdigest()
    held: list[Any] = []
    while isinstance(factory, functools.partial):
        held, factory = [*held, *factory.args, *factory.keywords.items()], factory.func
    if inspect.isfunction(factory):
        used = inspect.getclosurevars(factory)
        held += [factory.__defaults__, *used.nonlocals.values(), *used.globals.values()]
        held += [factory.__code__.co_code, factory.__code__.co_consts]
    elif not inspect.isclass(factory):
        held, factory = [*held, getattr(factory, "__dict__", None)], type(factory)
    with suppress(OSError, TypeError):
        held.append(Path(inspect.getfile(factory)).read_bytes())
    with np.printoptions(threshold=sys.maxsize, floatmode="unique"):
        text = re.sub(r" at 0x[0-9a-fA-F]+", "", repr([factory.__qualname__, held]))
    return hashlib.sha256(text.encode()).hexdigest()


@dataclass(frozen=True)
class _Packed:
    """A pickled factory. Only a worker that calls it unpacks it, so the scheduler need not."""

    content: bytes

    def __call__(self, model: Model) -> Any:
        return _unpacked(self.content)(model)


_unpacked = functools.lru_cache(maxsize=16)(pickle.loads)


def packed(name: str, factory: Factory) -> Factory:
    """For a cluster. The code of the factory's module goes with it, unless that is installed."""
    import cloudpickle  # type: ignore[import-untyped]  # Dask brings it.

    if isinstance(factory, FileFactory):
        return factory
    module = inspect.getmodule(getattr(factory, "func", factory))
    installed = (
        *map(sysconfig.get_path, ("stdlib", "purelib", "platlib")),
        str(Path(__file__).parents[1]),
    )
    own = not (getattr(module, "__file__", None) or installed[0]).startswith(installed)
    if own:
        cloudpickle.register_pickle_by_value(module)
    try:
        return _Packed(cloudpickle.dumps(factory))
    except Exception as error:
        raise TrimtabError(
            f"designs: {quoted(name)} cannot be sent to a cluster: {error}; "
            "open files and locks inside the factory"
        ) from None
    finally:
        if own:
            cloudpickle.unregister_pickle_by_value(module)
