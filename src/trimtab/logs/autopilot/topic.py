"""Records of one kind in the order of the file, before the clock is checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from trimtab.arrays import Flags, Floats, Ints
from trimtab.logs.autopilot.fields import Fields
from trimtab.logs.autopilot.parameters import Parameters


@dataclass(frozen=True, eq=False)
class Topic:
    """`position` is each record's byte in the file, rising; `time` its stamp in seconds.

    Position, unlike time, stays in order through wild stamps and restarts, so topics are matched
    by it. A record that carries no stamp has the time NaN.
    """

    name: str
    position: Ints
    time: Floats
    fields: Mapping[str, Floats]
    instance: int = 0

    def __len__(self) -> int:
        return len(self.position)

    def get(self, *names: str) -> Floats:
        """The first of these fields that is logged, or NaN."""
        found = next((name for name in names if name in self.fields), None)
        return np.full(len(self), np.nan) if found is None else self.fields[found]

    def rows(self, chosen: Flags | Ints) -> "Topic":
        if chosen.dtype == bool and chosen.all():
            return self
        fields = Fields(self.fields, lambda name: self.fields[name][chosen])
        return replace(self, position=self.position[chosen], time=self.time[chosen], fields=fields)

    def converted(self, name: str, fields: Mapping[str, Floats]) -> "Topic":
        """The same records under a common name, with fields in the common units."""
        return replace(self, name=name, fields=fields)

    def with_fields(self, **more: Floats) -> "Topic":
        return replace(self, fields={**self.fields, **more})

    def following(self, other: "Topic") -> Ints:
        """For each record of `other`, the row of the next record here, or of the last."""
        return np.minimum(np.searchsorted(self.position, other.position), len(self) - 1)

    def preceding(self, other: "Topic") -> Ints:
        """For each record of `other`, the row of the latest record here, or of the first."""
        if 0 < len(self) < len(other):  # It is quicker to look for the fewer among the more.
            edges = np.searchsorted(other.position, self.position[1:])
            return np.repeat(np.arange(len(self)), np.diff(edges, prepend=0, append=len(other)))
        return np.maximum(np.searchsorted(self.position, other.position, side="right") - 1, 0)

    def beside(self, other: "Topic", reach: float = 0.3) -> "Topic":
        """For each record of `other`, the nearest here, or NaN if none is within `reach` s."""
        if not (len(self) and len(other)):
            return Topic(self.name, other.position, np.full(len(other), np.nan), {})
        before, after = self.preceding(other), self.following(other)
        early, late = (np.abs(self.time[rows] - other.time) for rows in (before, after))
        rows, near = np.where(late < early, after, before), np.fmin(early, late) <= reach
        fields = Fields(self.fields, lambda name: np.where(near, self.fields[name][rows], np.nan))
        return Topic(self.name, other.position, np.where(near, self.time[rows], np.nan), fields)


NOTHING = Topic("", np.empty(0, np.int64), np.empty(0), {})


@dataclass(frozen=True, eq=False)
class RawLog:
    """What a reader found in a file.

    `texts` are messages as (position, time, text). `damage` holds the byte ranges that were
    skipped, and `cut` says that the file ends inside a record. `restarts` are the positions of
    reboots that the times do not show. `unreadable` names the kinds of record that the file has,
    but of which none could be read.
    """

    topics: Sequence[Topic]
    texts: Sequence[tuple[int, float, str]] = ()
    info: Mapping[str, str] = field(default_factory=dict)
    damage: Sequence[tuple[int, int]] = ()
    cut: bool = False
    warnings: Sequence[str] = ()
    restarts: Sequence[int] = ()
    parameters: Parameters = field(default_factory=Parameters)
    unreadable: Sequence[str] = ()


def interleave(topics: Sequence[Topic]) -> Topic:
    """Several topics as one, in the order of the file, under the name of the first."""
    if len(topics) == 1:
        return topics[0]
    names = dict.fromkeys(name for topic in topics for name in topic.fields)
    joined = replace(
        topics[0],
        position=np.concatenate([topic.position for topic in topics]),
        time=np.concatenate([topic.time for topic in topics]),
        fields=Fields(names, lambda name: np.concatenate([topic.get(name) for topic in topics])),
    )
    return joined.rows(np.argsort(joined.position, kind="stable"))


def changes(*series: Floats) -> Flags:
    """True at the first row, and wherever one of these (N,) series differs from the row before."""
    return np.asarray(np.any([np.diff(one, prepend=np.nan) != 0 for one in series], axis=0))
