"""Models: their files, their equations and their exact discretisation."""

from typing import TYPE_CHECKING

from trimtab.lazy import on_first_use

__all__ = ["BUILTINS", "Model", "builtin_text", "discretise", "load_model", "parse_model"]

# An autopilot's log needs only the records here, and need not wait for the reader of files.
_HOMES = {
    "discretisation": ("discretise",),
    "model": ("Model",),
    "reader": ("BUILTINS", "builtin_text", "load_model", "parse_model"),
}

if TYPE_CHECKING:
    from trimtab.model.discretisation import discretise
    from trimtab.model.model import Model
    from trimtab.model.reader import BUILTINS, builtin_text, load_model, parse_model
else:
    __getattr__ = on_first_use(__name__, _HOMES)
