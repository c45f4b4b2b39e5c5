import numpy as np
import pytest
from numpy.testing import assert_array_equal

from trimtab.logs.autopilot.topic import Topic


@pytest.mark.parametrize(("ours", "theirs"), [(1, 30), (8, 30), (30, 8), (20, 20), (5, 0)])
def test_the_preceding_record_is_the_latest_so_far_or_else_the_first(ours, theirs):
    random = np.random.default_rng(ours)
    a, b = (np.sort(random.choice(40, count, replace=False)) for count in (ours, theirs))
    expected = [max([0, *(row for row, at in enumerate(a) if at <= place)]) for place in b]
    assert_array_equal(Topic("", a, 1.0 * a, {}).preceding(Topic("", b, 1.0 * b, {})), expected)
