import numba
import numpy as np
from scipy import stats

from trimtab.jit.random import bits_by_run, draw, normal


def test_the_draws_are_those_of_the_reference_splitmix64():
    found = numba.njit(lambda key: [draw(key, counter) for counter in range(3)])(np.uint64(0))
    assert found == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]


def test_lone_normal_draws_are_normal_and_independent():
    z = np.array(numba.njit(lambda key: [normal(key, 2 * k) for k in range(20_000)])(np.uint64(1)))
    assert 0.001 < stats.kstest(z, "norm").pvalue < 0.999
    assert abs(np.mean(z[1:] * z[:-1])) < 3.5 / len(z) ** 0.5


def test_a_runs_bits_do_not_depend_on_which_others_are_drawn():
    every = bits_by_run(7, 3, np.arange(50))
    assert len(set(every)) == 50
    assert bits_by_run(7, 3, np.array([41, 12])).tolist() == every[[41, 12]].tolist()
