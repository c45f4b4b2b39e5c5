"""What `export` returns."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from trimtab.frames import plain
from trimtab.memory.results import Budget

FORMAT = 1


@dataclass(frozen=True)
class Operations:
    """Of one step with every sensor read, apart from the protection."""

    additions: int
    multiplications: int
    divisions: int
    functions: int


@dataclass(frozen=True)
class Verification:
    """Of the single bits that the self-test flipped: how many changed no output, how many were
    rejected by their code, and how many changed an output unnoticed, in unprotected cells.
    """

    compiler: str
    flips: int
    harmless: int
    rejected: int
    unnoticed: int


@dataclass(frozen=True, eq=False)
class Export:
    """The manual's page on exported C explains each field."""

    model: str
    name: str
    hash: str
    files: tuple[Path, ...]
    arithmetic: str
    gains: str
    words: dict[str, str]
    protections: dict[str, str]
    scrub: float | None
    bytes: int
    operations: Operations
    rounding: float
    budget: Budget | None
    verification: Verification | None
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """As `export --json` prints it."""
        rest = {
            "files": list(map(str, self.files)),
            "budget": self.budget and self.budget.to_dict(),
        }
        return {"format": FORMAT, **plain(self), **rest}
