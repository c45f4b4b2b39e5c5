"""The cells, gathered into the arrays of the filter's structure."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Floats
from trimtab.onboard import cells as names
from trimtab.onboard.bits import SIGN_MAGNITUDE
from trimtab.onboard.cells import Cell
from trimtab.onboard.protection import extra_bits
from trimtab.onboard.target import Target
from trimtab.onboard.words import Word

BOOKS = ("steps", "updated", "since_scrub", "corrected", "rejected", "gated")
_FIELDS = {names.COVARIANCE: "covariance", names.PREDICTED_COVARIANCE: "predicted_covariance"}


@dataclass(frozen=True, eq=False)
class Bank:
    """Cells of one quantity, word and protection, with their first `values` (entries, cells).

    Only a schedule has several entries. A `plain` bank is an array of the arithmetic's own numbers.
    The bank that stands in for this one, its `partner`, has the same elements in the same order.
    """

    name: str
    cells: tuple[Cell, ...]
    protection: str
    values: Floats
    plain: bool
    partner: str | None

    @property
    def quantity(self) -> str:
        return self.cells[0].quantity

    @property
    def word(self) -> Word:
        return self.cells[0].word

    @property
    def constant(self) -> bool:
        return not self.partner and self.quantity != names.GATE

    @property
    def variances(self) -> list[int]:
        """Of a covariance, 1 for each cell on the diagonal and 0 for the others."""
        covariance = self.quantity in names.COVARIANCES
        return [int(cell.index[0] == cell.index[1]) for cell in self.cells if covariance]

    @property
    def rejects(self) -> bool:
        return self.protection in ("parity", "secded")

    @property
    def width(self) -> int:
        """The bits of the C type that holds a word."""
        return max(1 << math.ceil(math.log2(self.word.bits)), 8)

    @property
    def check_mask(self) -> int:
        return (1 << extra_bits(self.protection, self.word.bits)) - 1

    @property
    def bytes(self) -> int:
        copies = 3 if self.protection == "tmr" else 1
        return self.values.size * (copies * self.width // 8 + self.rejects)

    def pattern(self, value: float) -> int:
        """The bits of a value that the word holds."""
        word = self.word
        if word.floating:
            return int(np.array(value, str(word)).view(f"uint{word.bits}"))
        level = int(value / word.smallest)
        if word.kind == SIGN_MAGNITUDE and level < 0:
            return 1 << (word.bits - 1) | -level
        return level % (1 << word.bits)


def gather(target: Target, protections: Mapping[str, str], *, entries: int | None) -> list[Bank]:
    """`protections` go by cell. A schedule has so many `entries`, or ends where it settles."""
    storage = {
        cell.place: (
            cell.word,
            "tmr" if cell.quantity == names.GATE else protections.get(cell.name, "none"),
        )
        for cell in target.cells
    }
    groups: dict[tuple[object, ...], list[Cell]] = {}
    for cell in target.cells:
        partner = names.STAND_INS.get(cell.quantity, "")
        key = cell.quantity, storage[cell.place], storage.get((partner, cell.index))
        groups.setdefault(key, []).append(cell)
    counts, seen = Counter(key[0] for key in groups), Counter[str]()
    labels = {}
    for first, *_ in groups.values():
        seen[first.quantity] += 1
        field = _FIELDS.get(first.quantity, first.quantity.split(".")[-1])
        labels[first.place] = field + f"_{seen[first.quantity]}" * (counts[first.quantity] > 1)
    banks = []
    for cells in groups.values():
        first, values = cells[0], np.column_stack([target.initial(cell) for cell in cells])
        if entries and first.quantity == names.GAIN:
            values = np.pad(values, ((0, entries - len(values)), (0, 0)), mode="edge")
        else:
            values = values[
                : np.flatnonzero((values != values[-1]).any(axis=1)).max(initial=-1) + 2
            ]
        word, protection = storage[first.place]
        plain = protection == "none" and str(word) == target.arithmetic
        partner_label = labels.get((names.STAND_INS.get(first.quantity, ""), first.index))
        banks.append(
            Bank(labels[first.place], tuple(cells), protection, values, plain, partner_label)
        )
    return banks


def structure_bytes(banks: list[Bank]) -> int:
    """Its fields go from the widest to the narrowest, so it is padded only at its end."""
    size = sum(bank.bytes for bank in banks) + 3 * 4 * len(BOOKS)
    alignment = max(4, *(bank.width // 8 for bank in banks))
    return -(-size // alignment) * alignment
