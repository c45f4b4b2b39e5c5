"""Results as other programs take them: in JSON's own types, and as pandas or Polars frames.

Neither library is imported until a frame of its own is asked for.
"""

import math
import sys
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, is_dataclass
from importlib import import_module
from typing import Any, Literal

import numpy as np

from trimtab.errors import TrimtabError

Library = Literal["polars", "pandas"]


def is_frame(value: object) -> bool:
    if isinstance(value, np.ndarray):  # The usual case, in calls that take microseconds
        return False
    libraries = filter(None, map(sys.modules.get, ("polars", "pandas")))
    return any(isinstance(value, getattr(library, "DataFrame", ())) for library in libraries)


def without_na(array: Any) -> Any:
    """An array of objects with NaN for pandas' NA, which does not turn into a float."""
    pandas = sys.modules.get("pandas")
    return np.where(pandas.isna(array), np.nan, array) if pandas else array


def distinct(names: Iterable[str]) -> list[str]:
    """The second of two names that are the same gets `#2`, and so on."""
    seen: Counter[str] = Counter()
    numbered = []
    for name in names:
        seen[name] += 1
        numbered.append(name + (f"#{seen[name]}" if seen[name] > 1 else ""))
    return numbered


def make_frame(columns: Mapping[str, Any], library: Library) -> Any:
    if library not in ("polars", "pandas"):
        raise TrimtabError(f'library: expected "polars" or "pandas", not {library!r}')
    try:
        module = import_module(library)
    except ImportError:
        raise TrimtabError(f"{library} is not installed; run: pip install {library}") from None
    return module.DataFrame(dict(columns))


def frame_of_rows(rows: Sequence[Mapping[str, Any]], library: Library) -> Any:
    """There is at least one row, and all have the same keys."""
    return make_frame({name: [row[name] for row in rows] for name in rows[0]}, library)


def labelled(prefix: str, names: Sequence[object], values: Any) -> dict[str, Any]:
    """A column `prefix_name` for each entry on the last axis of `values`."""
    columns = values.reshape(-1, len(names)).T
    return {f"{prefix}_{name}": column for name, column in zip(names, columns, strict=True)}


def record_columns(kind: Any, records: Sequence[Any]) -> dict[str, Any]:
    """A column for each field of a dataclass, whose type is the same even with no record.

    A number that may be None is a float, and NaN then. A tuple of names is one text.
    """
    columns = {}
    for one in fields(kind):
        values = [getattr(record, one.name) for record in records]
        if one.type in (bool, int, float):
            columns[one.name] = np.array(values, one.type)
        elif one.type in (int | None, float | None):
            columns[one.name] = np.array(values, float)
        else:
            texts = [", ".join(value) if isinstance(value, tuple) else value for value in values]
            columns[one.name] = np.array(texts, str)
    return columns


def plain(value: Any) -> Any:
    """In JSON's own types: a record as its public fields, and None for a number not finite."""
    if is_dataclass(value):
        value = {one.name: getattr(value, one.name) for one in fields(value) if one.name[0] != "_"}
    if isinstance(value, Mapping):
        return {name: plain(one) for name, one in value.items()}
    if isinstance(value, np.ndarray):
        return np.where(np.isfinite(value), value, np.array(None)).tolist()
    if isinstance(value, tuple | list):
        return [plain(one) for one in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value
