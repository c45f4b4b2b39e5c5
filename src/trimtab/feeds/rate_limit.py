"""Rate-limiting warnings that recur, by a token bucket for each kind.

A bucket holds at most `_BURST` tokens and gains one every `_PERIOD`. A warning takes one.
"""

import math
from dataclasses import dataclass

from trimtab.feeds.items import Note

_BURST = 3.0  # warnings of one kind that are given at once
_PERIOD = 10.0  # s between further ones


@dataclass
class _Bucket:
    tokens: float
    since: float
    latest: str = ""
    withheld: int = 0


class RateLimiter:
    """Every warning is either given or counted in a later one. `now` is any clock in seconds."""

    def __init__(self) -> None:
        self._buckets: dict[str, _Bucket] = {}
        self.next_due = math.inf  # when `due` will have something to say

    def admit(self, note: Note, now: float) -> tuple[str, ...]:
        if not note.kind:
            return (note.text,)
        bucket = self._buckets.setdefault(note.kind, _Bucket(_BURST, now))
        bucket.latest, bucket.withheld = note.text, bucket.withheld + 1
        return self.due(now)

    def due(self, now: float) -> tuple[str, ...]:
        """The latest of each kind whose turn has come. An infinite `now` gives all that is left."""
        texts, self.next_due = [], math.inf
        for bucket in (one for one in self._buckets.values() if one.withheld):
            tokens = min(bucket.tokens + (now - bucket.since) / _PERIOD, _BURST)
            if tokens < 1:
                self.next_due = min(self.next_due, now + (1 - tokens) * _PERIOD)
                continue
            more = bucket.withheld - 1
            texts.append(bucket.latest + f" (and {more:,} more like it)" * bool(more))
            bucket.tokens, bucket.since, bucket.withheld = tokens - 1, now, 0
        return tuple(texts)
