"""The one exception for bad input, and the wording that its messages share."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_MOST_LISTED = 12


class TrimtabError(ValueError):
    """Bad input. The message names the place and the likely fix."""


class Diverged(TrimtabError):
    """The filter has lost the state, so that nothing can be concluded from its estimates."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Start the message of any `TrimtabError` from within by `place`, such as a file's name."""
    try:
        yield
    except TrimtabError as error:
        raise TrimtabError(f"{place}: {error}") from error.__cause__


def quoted(text: str) -> str:
    """The user's text, made short and safe to show on one line."""
    shown = "".join(letter if letter.isprintable() else "?" for letter in text[:60])
    return f'"{shown}…"' if len(text) > 60 else f'"{shown}"'


def suggest(name: str, known: Iterable[str]) -> str:
    """The close of a message about an unknown name: the nearest known one, or the choices."""
    names = {option.casefold(): option for option in known}
    nearest = difflib.get_close_matches(name.casefold(), names, n=1)
    if nearest:
        return f'did you mean "{names[nearest[0]]}"?'
    if not names:
        return "none is defined"
    listed = ", ".join(f'"{option}"' for option in list(names.values())[:_MOST_LISTED])
    return f"the choices are {listed}" + (" and more" if len(names) > _MOST_LISTED else "")
