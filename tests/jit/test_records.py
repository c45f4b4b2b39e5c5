import pickle
from typing import Annotated

import numba
import numpy as np
import pytest

from trimtab.arrays import Floats, Ints
from trimtab.jit.records import Record


class Channel(Record):
    silent: bool
    mean: float  # NumPy's scalars have a `mean` and a `size` of their own.
    size: int
    key: np.uint64


class Triad(Record):
    axes: Annotated[Floats, 3]
    counts: Annotated[Ints, 2, 2]


@numba.njit
def enter(channels, value):
    channel = channels[1]
    channel.size += 1
    channel.mean += (value - channel.mean) / channel.size
    channel.silent = False


def test_a_kernel_and_python_share_the_fields_in_place():
    channels = Channel.zeros(2)
    channels[1].size, channels[1].mean, channels["silent"] = 3, 2.0, True
    enter(channels, 6.0)
    assert channels.tolist() == [(True, 0.0, 0, 0), (False, 3.0, 4, 0)]
    assert pickle.loads(pickle.dumps(channels))[1].mean == 3.0


def test_the_fields_have_their_declared_types_and_are_aligned():
    assert [(kind.str[1:], offset) for kind, offset in Channel.DTYPE.fields.values()] == [
        ("b1", 0),
        ("f8", 8),
        ("i8", 16),
        ("u8", 24),
    ]


def test_a_field_may_be_a_short_array():
    assert np.dtype([("axes", "f8", 3), ("counts", "i8", (2, 2))]).fields == Triad.DTYPE.fields


def test_a_field_that_a_kernel_cannot_hold_is_refused():
    with pytest.raises(TypeError, match="Named: a field must be"):

        class Named(Record):
            names: list
