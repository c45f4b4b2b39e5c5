import numpy as np
from numpy.testing import assert_allclose

from tests.estimation.oracle import Joint
from tests.estimation.systems import random_system
from trimtab.simulation.truth import propagate


def test_a_trajectory_without_noise_is_the_mean_of_the_joint_gaussian():
    system = random_system(np.random.default_rng(7), n=3, m=1)
    states = propagate(system.interval, system.F, system.drive, system.x0)
    assert_allclose(states, Joint.of(system).x_mean)
