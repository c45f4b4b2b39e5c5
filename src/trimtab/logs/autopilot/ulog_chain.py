"""Following a chain of ULog records, each of which says where the next one starts."""

import numpy as np
from numpy.typing import NDArray

from trimtab.arrays import Ints
from trimtab.jit.compile import lean_kernel

_SAMPLE = ord("D")


@lean_kernel
def follow_samples(
    content: NDArray[np.uint8], at: int, lengths: Ints, starts: Ints
) -> tuple[int, int]:
    """Note in `starts` each whole sample from `at` on that has the length known for its topic.

    Returns where they end, or where `starts` is full, and how many there are.
    """
    count = 0
    while count < len(starts) and at + 5 <= len(content) and content[at + 2] == _SAMPLE:
        length = 3 + np.int64(content[at]) + 256 * np.int64(content[at + 1])
        topic = np.int64(content[at + 3]) + 256 * np.int64(content[at + 4])
        if length != lengths[topic] or at + length > len(content):
            break
        starts[count] = at
        at, count = at + int(length), count + 1
    return at, count
