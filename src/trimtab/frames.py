"""pandas and Polars frames. Neither library is imported until a frame of its own is asked for."""

import sys
from collections.abc import Mapping
from importlib import import_module
from typing import Any, Literal

from trimtab.errors import TrimtabError

Library = Literal["polars", "pandas"]


def is_frame(value: object) -> bool:
    libraries = filter(None, map(sys.modules.get, ("polars", "pandas")))
    return any(isinstance(value, getattr(library, "DataFrame", ())) for library in libraries)


def make_frame(columns: Mapping[str, Any], library: Library) -> Any:
    if library not in ("polars", "pandas"):
        raise TrimtabError(f'library: expected "polars" or "pandas", not {library!r}')
    try:
        module = import_module(library)
    except ImportError:
        raise TrimtabError(f"{library} is not installed; run: pip install {library}") from None
    return module.DataFrame(dict(columns))
