"""Tiled transposes between series (B, N, width) and rows that hold `LANES` series, one a lane.

Memory bandwidth is what limits many series. So readings are prefetched a tile ahead, and results
are written with non-temporal stores, which spares reading the cache lines that they replace.
"""

from llvmlite import ir

from trimtab.jit import staging
from trimtab.jit.staging import INT32, INTP, Array, Index, Integer, Number, builder, loop, staged
from trimtab.jit.vectors import VECTOR

LANES = 16
TILE = 2 * LANES  # samples

_SIDE = 4  # of the squares that are transposed in registers
_PIECE = staging.Strip(0, [(0, _SIDE)])


@staged
def gather(rows: Array, series: Array, members: Array, first: Integer, count: Integer) -> None:
    """Copy `count` samples, from sample `first` of the `LANES` member series, into the rows."""
    _move(rows, series, members, first, count, inwards=True)


@staged
def scatter(rows: Array, series: Array, members: Array, first: Integer, count: Integer) -> None:
    """The reverse of `gather`. Other threads see the result only after a `fence`."""
    _move(rows, series, members, first, count, inwards=False)


@staged
def fence() -> None:
    builder().fence("seq_cst")


@staged
def prefetch(size: tuple[Integer, ...], series: Array, member: Integer, first: Integer) -> None:
    """Ask for `LANES` samples of a series whose width is `size`; past its end that is harmless."""
    start = _sample(series, member, first).data
    kind = ir.FunctionType(ir.VoidType(), [start.type, INT32, INT32, INT32])
    hint = builder().module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
    for j in range(0, len(size) * LANES, VECTOR):  # To read, into the second level, as data
        builder().call(hint, [builder().gep(start, [INTP(j)]), *map(INT32, (0, 2, 1))])


def _sample(series: Array, member: Integer, sample: Index) -> Array:
    """A member's series from this sample on. A lone series stands for every member."""
    row = member.where(member < series.shape[0], 0) * series.shape[1] + sample
    return Array(builder().gep(series.data, [(row * series.shape[2]).value]), (), (0, 1))


def _move(
    rows: Array, series: Array, members: Array, first: Integer, count: Integer, inwards: bool
) -> None:
    """`_SIDE` lanes at a time: whole squares, and then the numbers that are left."""
    numbers, rows = count * series.shape[2], Array(rows.data, (), (LANES, 1))
    for lane in loop(0, LANES, _SIDE):
        starts = [_sample(series, Integer(members[0, lane + i].value), first) for i in range(_SIDE)]
        aligned = _misalignment(starts) < 1
        for j in loop(0, squared := numbers - numbers % _SIDE, _SIDE):
            apart = [start.offset(0, j) for start in starts]
            together = [rows.offset(j + i, lane) for i in range(_SIDE)]
            square = _transposed(apart if inwards else together)
            for streaming in [False] if inwards else staging.branches(aligned):
                for piece, place in zip(square, together if inwards else apart, strict=True):
                    _store(piece, place, streaming)
        for j in loop(squared, numbers):
            for i, start in enumerate(starts):
                if inwards:
                    rows[j, lane + i] = start[0, j]
                else:
                    start[0, j] = rows[j, lane + i]


def _misalignment(places: list[Array]) -> Integer:
    """Zero if all of them start on the boundary of a vector of `_SIDE` numbers."""
    offsets = (Integer(builder().ptrtoint(one.data, INTP)) % (8 * _SIDE) for one in places)
    return sum(offsets, Integer(INTP(0)))


def _transposed(rows: list[Array]) -> list[Number]:
    """The columns of the square whose four rows start at these places."""
    a, b, c, d = (row[0, _PIECE].pieces[0] for row in rows)
    halves = (
        [p.shuffled(q, [j, j + 1, j + 4, j + 5]) for p, q in ((a, c), (b, d))] for j in (0, 2)
    )
    return [p.shuffled(q, [j, j + 4, j + 2, j + 6]) for p, q in halves for j in (0, 1)]


def _store(piece: Number, place: Array, streaming: bool) -> None:
    store = builder().store(piece.value, place.pointer(0, 0, _SIDE), 8 * _SIDE if streaming else 8)
    if streaming:
        store.set_metadata("nontemporal", builder().module.add_metadata([INT32(1)]))
