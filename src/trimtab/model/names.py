"""The names in a model file, and those of the components of its vectors and attitudes."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from trimtab.errors import TrimtabError, quoted, suggest
from trimtab.model.checks import MOST_STATES
from trimtab.model.schema import ModelFile, NamedTable, at, place

Axes = tuple[str, ...]  # A number has none.
QUATERNION_AXES, ROTATION_AXES = tuple("wxyz"), tuple("xyz")


def components(name: str, axes: Axes) -> tuple[str, ...]:
    return tuple(f"{name}_{axis}" for axis in axes) or (name,)


class Entry(NamedTuple):
    """One named table of a file, with the axes of its components."""

    section: str
    name: str
    table: NamedTable
    axes: Axes
    attitude: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        return components(self.name, self.axes)

    @property
    def error(self) -> "Entry":
        """The same with the axes of its noise and its error, of which an attitude has three."""
        return self._replace(axes=ROTATION_AXES) if self.attitude else self

    def keys(self, key: str) -> tuple[str, str, str]:
        return self.section, self.name, key

    def texts(self, key: str) -> list[str]:
        """One for each component. A single text serves for all."""
        given, count = getattr(self.table, key), len(self.names)
        if not isinstance(given, list):
            return [given or ""] * count
        if not self.axes or len(given) != count:
            wanted = f"one for each of {', '.join(self.names)}" if self.axes else "text in quotes"
            raise TrimtabError(
                f"{place(*self.keys(key))}: expected {wanted}, not a list of {len(given)}"
            )
        return given


def refuse_layout(table: NamedTable, keys: tuple[str, str]) -> None:
    for key in sorted({"size", "axes", "wrap"} & table.model_fields_set):
        raise TrimtabError(
            f"{place(*keys, key)}: an attitude is always a quaternion (w, x, y, z); leave this out"
        )


def axes_of(table: NamedTable, keys: tuple[str, str], implied: Axes | None = None) -> Axes:
    """Those that a table states. Where its equation or its target decides, they must fit that."""
    size = table.size if table.axes is None else len(table.axes)
    if size is None:
        return implied or ()
    key = "size" if table.axes is None else "axes"
    with at(*keys, key):
        if not 1 <= size <= MOST_STATES:
            raise TrimtabError(f"expected from 1 to {MOST_STATES} components, not {size}")
        wanted = table.size if implied is None else len(implied) or 1
        if wanted not in (None, size) or table.size not in (None, size):
            raise TrimtabError(f"this gives {size} components, but there are {wanted}")
    return numbered(size) if table.axes is None else tuple(table.axes)


def numbered(size: int) -> Axes:
    return tuple(map(str, range(size)))


def check_names(sections: Mapping[str, Iterable[Entry | str]], *, in_equations: bool) -> None:
    """The names in these sections must differ from each other, with those of their components."""
    taken: dict[str, str] = {}
    for section, entries in sections.items():
        count = 0
        for entry in entries:
            name, parts = (entry, ()) if isinstance(entry, str) else (entry.name, entry.names)
            for one in parts if parts == (name,) else (name, *parts):
                with at(section, name):
                    what = "this name" if one == name else f"its component {quoted(one)}"
                    _check_name(one, taken, what, in_equations)
                taken[one] = section
            count += len(parts)
        if count > MOST_STATES:
            raise TrimtabError(
                f"{section}: {count:,} components are more than the limit of {MOST_STATES}"
            )


def check_target(file: ModelFile, name: str, states: Iterable[str]) -> None:
    """A fault enters one of `states`, or changes a parameter."""
    fault = file.faults[name]
    if (fault.enters is None) == (fault.parameter is None):
        raise TrimtabError(
            f'{place("faults", name)}: give either enters = "STATE" or parameter = "NAME"'
        )
    for key, noun, target, known in (
        ("enters", "state", fault.enters, states),
        ("parameter", "parameter", fault.parameter, file.parameters),
    ):
        if target is not None and target not in known:
            raise TrimtabError(
                f"{place('faults', name, key)}: unknown {noun} {quoted(target)}; "
                + suggest(target, known)
            )


def _check_name(name: str, taken: Mapping[str, str], what: str, in_equations: bool) -> None:
    if name in taken:
        raise TrimtabError(f"{what} is taken in [{taken[name]}]; rename one of the two")
    if in_equations and not name.isidentifier():
        raise TrimtabError("a name is letters, digits and underscores, and starts with a letter")
    if not (name.strip() and name.isprintable()):
        raise TrimtabError("a name must be visible text on one line")
