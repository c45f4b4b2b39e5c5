"""Tiled transposes between series (B, N, width) and rows that hold `LANES` series, one a lane.

Memory bandwidth is what limits many series. So readings are prefetched, and results are written
with non-temporal stores, which spares reading the cache lines that they replace. Tiles are short,
so that those stores drain while the next tile is worked out.
"""

from collections.abc import Iterator, Sequence

from llvmlite import ir

from trimtab.jit.processors import register_lanes
from trimtab.jit.staging import (
    INT32,
    INTP,
    Array,
    Integer,
    Number,
    Strip,
    branches,
    builder,
    loop,
    raw,
)

LANES = 16
TILE = 8  # samples, which fill whole cache lines

_AHEAD = 4 * TILE  # samples
_WIDEST_UNROLLED = 4  # Wider series have their squares moved in a loop, which is sooner compiled.


class Tiles:
    """The `LANES` members of some series of this width. A lone series stands for every member."""

    def __init__(self, series: Array, width: int, members: Sequence[Integer]) -> None:
        self._width, self._side = width, register_lanes()
        whole = Array(series.data, (), (series.shape[1] * width, 1))
        self._starts = [whole.offset(one.where(one < series.shape[0], 0), 0) for one in members]
        # Every series starts on a vector's boundary if the first two do.
        addresses = (Integer(builder().ptrtoint(whole.offset(i, 0).data, INTP)) for i in (0, 1))
        self._aligned = sum((one % (8 * self._side) for one in addresses), Integer(raw(0))) < 1

    def gather(self, rows: Array, first: Integer, count: Integer) -> None:
        """Copy a tile of `count` samples, from sample `first`, into the rows."""
        for apart, together in self._squares(rows, first, count):
            if len(apart) == 1:
                together[0][0, 0] = apart[0][0, 0]
                continue
            for place in apart:
                _prefetch(place.offset(0, _AHEAD * self._width))
            for piece, place in zip(_transposed(apart), together, strict=True):
                _store(piece, place, streaming=False)

    def scatter(self, rows: Array, first: Integer, count: Integer) -> None:
        """The reverse of `gather`. Other threads see the result only after a `fence`."""
        for apart, together in self._squares(rows, first, count):
            if len(apart) == 1:
                apart[0][0, 0] = together[0][0, 0]
                continue
            square = _transposed(together)
            for streaming in branches(self._aligned):
                for piece, place in zip(square, apart, strict=True):
                    _store(piece, place, streaming)

    def _squares(
        self, rows: Array, first: Integer, count: Integer
    ) -> Iterator[tuple[list[Array], list[Array]]]:
        """A compiled loop over a tile's squares: where their lines start, apart and in the rows.

        In a last tile that is short, the squares are single numbers.
        """
        for short in branches(count < TILE):
            side, samples = (1, count) if short else (self._side, TILE)
            rolled = short or self._width > _WIDEST_UNROLLED
            for lane in range(0, LANES, side):
                turns = range(0, TILE * self._width, side)
                for j in loop(0, samples * self._width, side) if rolled else turns:
                    starts = self._starts[lane : lane + side]
                    apart = [start.offset(0, first * self._width + j) for start in starts]
                    yield apart, [rows.offset(j, 0).offset(i, lane) for i in range(side)]


def fence() -> None:
    builder().fence("seq_cst")


def _prefetch(place: Array) -> None:
    """To read, into the first level, as data. Past the end of an array it is harmless."""
    kind = ir.FunctionType(ir.VoidType(), [place.data.type, INT32, INT32, INT32])
    hint = builder().module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
    builder().call(hint, [place.data, *map(INT32, (0, 3, 1))])


def _transposed(rows: list[Array]) -> list[Number]:
    """The columns of the square whose rows start here, by swapping ever larger blocks."""
    side = len(rows)
    square = [row[0, Strip(0, [(0, side)])].pieces[0] for row in rows]
    for block in (1 << level for level in range(side.bit_length() - 1)):
        upper = [side + j - block if j & block else j for j in range(side)]
        lower = [j + block for j in upper]
        square = [
            square[i & ~block].shuffled(square[i | block], lower if i & block else upper)
            for i in range(side)
        ]
    return square


def _store(piece: Number, place: Array, streaming: bool) -> None:
    pointer = place.pointer(0, 0, piece.lanes)
    store = builder().store(piece.value, pointer, 8 * piece.lanes if streaming else 8)
    if streaming:
        store.set_metadata("nontemporal", builder().module.add_metadata([INT32(1)]))
