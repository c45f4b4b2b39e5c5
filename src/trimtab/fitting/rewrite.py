"""A model file with new values in it, and all else as its author wrote it."""

from collections.abc import Mapping

import tomlkit

from trimtab.fitting.unknowns import Keys, table_at
from trimtab.model.toml_text import tidied


def rewritten(text: str, values: Mapping[Keys, float | str]) -> str:
    """`values` go by their keys, as `("sensors", "baro", "noise")`."""
    document = tomlkit.parse(tidied(text))
    for keys, value in values.items():
        table_at(document, keys)[keys[-1]] = value
    result = tomlkit.dumps(document)
    return result.replace("\n", "\r\n") if "\r\n" in text else result
