"""Designs that the tests share."""

import numpy as np

import trimtab
from trimtab.memory import exact
from trimtab.memory.campaign import simulate
from trimtab.memory.simulator import Simulator
from trimtab.onboard.cells import lay_out
from trimtab.onboard.design import FilterDesign
from trimtab.onboard.riccati import plant_of

BYTE = "signmag:8:7"
LANDING, INS = trimtab.load_model("landing"), trimtab.load_model("ins")


def matrices(F, H, Q, R, P0=None, x0=None):
    F = np.atleast_2d(F)
    return trimtab.Model.from_matrices(
        transition=F,
        observation=np.atleast_2d(H),
        process_noise=np.atleast_2d(Q),
        measurement_noise=np.atleast_2d(R),
        initial_mean=np.zeros(len(F)) if x0 is None else np.array(x0),
        initial_covariance=np.eye(len(F)) if P0 is None else np.atleast_2d(P0),
    )


# Three states and two sensors, with correlated noises and gains of both signs.
TANGLED = matrices(
    F=[[0.9, 0.2, 0.0], [-0.1, 0.8, 0.1], [0.0, -0.3, 0.7]],
    H=[[1.0, 0.0, -0.5], [0.3, 1.0, 0.0]],
    Q=[[0.05, 0.01, 0.0], [0.01, 0.08, -0.02], [0.0, -0.02, 0.04]],
    R=[[0.3, 0.1], [0.1, 0.2]],
    x0=[1.0, -2.0, 0.5],
)


def design(model=LANDING, word=BYTE, cells=("gain",), state=0, steps=200, **more):
    words = {"all": word} if isinstance(word, str) else word
    laid = lay_out(model, more.get("gains") == "computed", cells, words)
    return FilterDesign(plant_of(model), laid, state, steps, **more)


def outcome(design, plan, q, runs=4096, **more):
    """A campaign whose runs go to the bits that matter if that is known, and else to all alike."""
    even = [np.ones(cell.word.bits) for cell in design.exposed]
    focus = exact.bit_losses(design) if design.solvable else even
    return simulate(Simulator(design, runs=runs, **more), plan, q, focus)


def assert_agrees(estimate, truth, within):
    """To 1.75 times the 95% interval, which must itself be narrower than ±`within` of the truth."""
    below, above = estimate.value - estimate.low, estimate.high - estimate.value
    assert -1.75 * below <= truth - estimate.value <= 1.75 * above, (estimate, truth)
    assert 0 < below < within * abs(truth), (estimate, truth)
