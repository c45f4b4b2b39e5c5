"""Results in plain words: for the terminal in `terminal`, and as one HTML file in `page`."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from trimtab.report.page import write_report

__all__ = ["write_report"]


def __getattr__(name: str) -> Any:
    # The command line needs `report.text` to show an error, and must not wait for NumPy then.
    if name != "write_report":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from trimtab.report.page import write_report

    return write_report
