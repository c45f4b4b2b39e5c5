import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.ndimage import rank_filter

from trimtab.vehicle.series import Series


@pytest.mark.parametrize("share", [0.0, 0.25, 0.5, 1.0])
@pytest.mark.parametrize(("samples", "size"), [(3, 3), (4, 3), (10, 9), (400, 5), (400, 301)])
def test_a_running_quantile_is_scipys(samples, size, share):
    values = np.random.default_rng(size).normal(size=(samples, 2)).round(1)  # with ties
    found = Series(np.arange(samples, dtype=float), values).rolling(share, size).values
    rank = min(int(size * share), size - 1)
    assert_array_equal(found, rank_filter(values, rank, (size, 1), mode="mirror"))
