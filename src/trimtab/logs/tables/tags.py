"""Tables whose rows begin with a tag, and whose names are declared for each tag.

    $COL,GNSS,time,lat,lon          IMU,time,ax
    $UNIT,GNSS,,deg,deg             GPS,time,lat
    $GNSS,0.2,49.1,-123.4           IMU,0.1,9.8

The tags' rows are laid side by side in one table, and share its time column.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import polars as pl

from trimtab.errors import quoted
from trimtab.logs.tables.dialect import split
from trimtab.logs.tables.layout import HEAD_ROWS, filled_width, is_value
from trimtab.logs.tables.names import TICKS, stated_unit, time_rank
from trimtab.logs.wording import listed

_TAGGED = re.compile(r'\s*"?[$#!@]?([^\W\d]\w*)"?\s*([,;\t])')
_CHECKSUM = re.compile(r"^(\$.*)\*[0-9A-F]{2}\s*$")  # NMEA's
_KIND = re.compile(
    r"(?i)(?:tag|type|kind|sensor|source|topic|channel|signal|variable|msg|message|record)?"
    r"[ _]?(?:id|name|type)?(?<=.)"
)


@dataclass(frozen=True, eq=False)
class Tags:
    """`places` gives, for each tag, where the cells of its rows go among `names`. A name that only
    one tag has stands alone; each is also known as `TAG.name`, among `aliases`. `clocks` gives
    the cell of each tag's time, and the factor that brings it to the unit of the shared column."""

    separator: str
    names: tuple[str, ...]
    units: tuple[str, ...]
    aliases: tuple[tuple[str, ...], ...]
    places: dict[str, list[int]]
    clocks: dict[str, tuple[int, float]]

    def row(self, line: str) -> str | None:
        """The line as one of the whole table. It is empty if it holds no numbers, and None if it
        has no declared tag or the wrong number of cells."""
        cells = split(_CHECKSUM.sub(r"\1", line), self.separator)
        if not any(map(is_value, cells[1:])):
            return "" if _TAGGED.match(line) or len(cells) < 2 else None
        places = self.places.get(_bare(cells[0]))
        if places is None or not filled_width(cells) <= len(places) + 1 <= len(cells):
            return None
        k, factor = self.clocks.get(_bare(cells[0]), (0, 1.0))
        if factor != 1:
            with suppress(ValueError):
                cells[k + 1] = f"{float(cells[k + 1].replace(',', '.')) * factor:.9f}"
        laid = [""] * len(self.names)
        for at, cell in zip(places, cells[1:], strict=False):
            laid[at] = cell
        return self.joined(laid)

    def joined(self, cells: Iterable[str]) -> str:
        return self.separator.join(f'"{one}"' if self.separator in one else one for one in cells)


def find_tags(lines: Sequence[str]) -> Tags | None:
    """From the top lines of a table. None unless most begin with a tag whose names are declared."""
    tagged = [found for line in lines if (found := _TAGGED.match(line))]
    if 2 * len(tagged) <= len(lines):
        return None
    separator = Counter(found[2] for found in tagged).most_common(1)[0][0]
    rows = [split(_CHECKSUM.sub(r"\1", found.string), separator) for found in tagged]
    wordy = [row for row in rows if not any(map(is_value, row))]
    used = {_bare(row[0]) for row in rows if any(map(is_value, row))}
    # The tag is the first cell of its declaration, or follows a mark such as $COL.
    declaring = ((row, at) for row in wordy for at in (1, 0) if _declares(row, at, rows, used))
    first, at = next(declaring, (None, 0))
    if first is None:
        return None
    declared: dict[str, tuple[list[str], list[str]]] = {}
    for row in wordy:
        tag, cells = _bare(row[at]), row[at + 1 :]
        if tag in declared and cells != declared[tag][0] and not declared[tag][1]:
            declared[tag][1].extend(cells)
        elif declared and _bare(row[0]).lower() in ("unit", "units"):
            [*declared.values()][-1][1].extend(row[1:])
        elif row[:at] == first[:at] and cells and (at or tag in used or _times(cells)):
            declared.setdefault(tag, (cells[: filled_width(cells)], []))
    return _side_by_side(separator, declared)


def mixed_kinds(names: Sequence[str], grid: Sequence[pl.Series]) -> Iterator[str]:
    """A warning, where a column names the kind of each row and the kinds share their columns."""
    top = [cells.head(HEAD_ROWS).fill_null("") for cells in grid]
    for name, tags in zip(names, top, strict=False):
        if not _KIND.fullmatch(name) or 4 * (tags != tags.shift()).sum() < len(tags):
            continue
        kinds = tags.unique(maintain_order=True).to_list()
        others = (pair for pair in zip(names, top, strict=False) if time_rank(pair[0]) is None)
        shared = (
            one for one, cells in others if one != name and tags.filter(cells != "").n_unique() > 1
        )
        if not any(map(is_value, kinds)) and (first := next(shared, None)):
            yield (
                f"column {quoted(name)} tags the rows as {listed(kinds)}, but {quoted(first)} is "
                "read as one signal in all of them; give each signal a column of its own"
            )


def _declares(row: list[str], at: int, rows: list[list[str]], used: set[str]) -> bool:
    """Whether it has a name for each cell of the rows that bear the tag at this place."""
    tag, width = _bare(row[at]), filled_width(row) - at
    own = (one for one in rows if _bare(one[0]) == tag and any(map(is_value, one)))
    names = row[at + 1 : at + width]
    if tag not in used or len(set(names)) < 2 or not all(names):
        return False
    fits = [filled_width(one) <= width <= len(one) for one in own]
    return 2 * sum(fits) > len(fits) and (bool(at) or bool(_times(names)))


def _side_by_side(separator: str, declared: dict[str, tuple[list[str], list[str]]]) -> Tags:
    counts = Counter(name for names, _ in declared.values() for name in names)
    columns: list[tuple[str, str, list[str]]] = []
    places, clock, clocks, shared = {}, None, {}, None
    for tag, (names, units) in declared.items():
        own, times = [], _times(names)
        for k, name in enumerate(names):
            is_clock = k in times[:1]
            unit = stated_unit("".join(units[k : k + 1])) or stated_unit(name)
            if is_clock and clock is not None:
                own.append(clock)
                clocks[tag] = k, TICKS[shared or "s"] / TICKS[unit or shared or "s"]
            else:
                clock, shared = (len(columns), unit) if is_clock else (clock, shared)
                own.append(len(columns))
                alone = is_clock or counts[name] == 1 or len(declared) == 1
                columns.append((name if alone else f"{tag}.{name}", "".join(units[k : k + 1]), []))
            columns[own[-1]][2].append(f"{tag}.{name}")
        places[tag] = own
    labels, stated, aliases = zip(*columns, strict=True)
    return Tags(separator, labels, stated, tuple(map(tuple, aliases)), places, clocks)


def _times(names: Sequence[str]) -> list[int]:
    return [k for k, name in enumerate(names) if time_rank(name) in (0, 1)]


def _bare(cell: str) -> str:
    return cell.lstrip("$#!@")
