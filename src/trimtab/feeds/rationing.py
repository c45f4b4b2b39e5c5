"""Keeping warnings that recur from drowning everything else."""

import math
from dataclasses import dataclass

from trimtab.feeds.items import Note

_BURST = 3.0  # warnings of one kind that are given at once
_PERIOD = 10.0  # s between further ones


@dataclass
class _Account:
    credit: float
    since: float
    latest: str = ""
    withheld: int = 0


class Rationing:
    """Every warning is either given or counted in a later one. `now` is any clock in seconds."""

    def __init__(self) -> None:
        self._accounts: dict[str, _Account] = {}
        self.next_due = math.inf  # when `due` will have something to say

    def admit(self, note: Note, now: float) -> tuple[str, ...]:
        if not note.kind:
            return (note.text,)
        account = self._accounts.setdefault(note.kind, _Account(_BURST, now))
        account.latest, account.withheld = note.text, account.withheld + 1
        return self.due(now)

    def due(self, now: float) -> tuple[str, ...]:
        """The latest of each kind whose turn has come. An infinite `now` gives all that is left."""
        texts, self.next_due = [], math.inf
        for account in (one for one in self._accounts.values() if one.withheld):
            credit = min(account.credit + (now - account.since) / _PERIOD, _BURST)
            if credit < 1:
                self.next_due = min(self.next_due, now + (1 - credit) * _PERIOD)
                continue
            more = account.withheld - 1
            texts.append(account.latest + f" (and {more:,} more like it)" * bool(more))
            account.credit, account.since, account.withheld = credit - 1, now, 0
        return tuple(texts)
