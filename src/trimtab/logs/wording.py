"""Phrases that the readers' warnings share."""

from collections.abc import Sequence

_MOST_LISTED = 3


def counted(number: int, noun: str) -> str:
    """`1 row`, `2,000 rows`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(items: Sequence[str]) -> str:
    """The first few items, and how many more there are."""
    more = len(items) - _MOST_LISTED
    return ", ".join(items[:_MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")


def restart_warning(segments: int) -> str:
    return f"the clock restarts {counted(segments - 1, 'time')}; each part is read on its own"
