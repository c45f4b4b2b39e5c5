"""The hooks by which a result shows itself, in a notebook or to `print`.

What is shown is `report.notebook`'s business. That lies above every result and is slow to import,
so it is looked up by name on first use, as a plotting back end is.
"""

from importlib import import_module
from typing import Any


class Displayed:
    def plot(self) -> Any:
        """A Plotly figure of this result. A notebook shows it, and so does its `show()`."""
        return _notebook().figure(self)

    def __str__(self) -> str:
        return str(_notebook().text(self))

    def _repr_html_(self) -> str:
        return str(_notebook().html(self))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """For IPython in a terminal, and for a notebook's copy in plain text."""
        printer.text(str(self))


def _notebook() -> Any:
    return import_module("trimtab.report.notebook")
