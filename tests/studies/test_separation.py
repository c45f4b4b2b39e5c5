"""The plant, the injector and the controller meet only through readings and commands."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.control.rigs import CART, CART_WEIGHTS, matrices, model_of
from trimtab import Controller, replay, stress

WEAVE = "[references]\nposition = [[0, 0], [3, 2], [6, -2], [9, 1]]\n"
FAULTS = """[faults]
stuck = "front:stuck=2@2"
biased = "laser:bias=1@4-7"
noisy = "wheel:noise=1@5"
halved = "rear:scale=0.5@1"
frozen = "tape:stuck@3-5"
silent = "laser:dropout@1-3"
dragged = "drag:parameter=3@2-6"
upset = "regulator.front:upset=0@3-4"
"""


def commands_from(track, weights=CART_WEIGHTS, **arguments):
    """What a user's controller commands, given only the record's readings and references."""
    controller = Controller(model_of(CART), weights, **arguments)
    return [
        controller.step(y, {"position": target[0]}).inputs
        for y, target in zip(track.readings, track.targets, strict=True)
    ]


@pytest.mark.parametrize(
    ("faults", "sources"),
    [
        ("stuck+biased+noisy", {"front", "laser", "wheel"}),
        ("halved+frozen+silent", {"rear", "tape", "laser"}),
        ("biased+dragged", {"laser"}),
    ],
)
def test_a_user_s_controller_gives_the_study_s_commands_from_the_readings(study, faults, sources):
    designs = replay(study(WEAVE + FAULTS), faults, 3).designs
    tolerant, plain, ideal = (designs[name] for name in ("tolerant", "lqg", "ideal"))
    assert_allclose(commands_from(tolerant), tolerant.commands, rtol=0, atol=1e-9)
    assert_allclose(commands_from(plain, false_alarm=None), plain.commands, rtol=0, atol=1e-9)
    assert {one.source for one in tolerant.findings} >= sources
    assert np.abs(tolerant.commands - plain.commands).max() > 0.1
    # The ideal design is handed more than the readings.
    assert np.abs(commands_from(ideal, false_alarm=None) - ideal.commands).max() > 0.1


@pytest.mark.parametrize("upsets", ["transient", "persistent"])
def test_the_controller_is_not_told_that_an_upset_has_ended(study, upsets):
    """The lowest bit changes nothing. A redesign would, by using a later estimate of the loss."""
    computer = f'[computer]\nword = "float64"\nupsets = "{upsets}"\n'
    # With equal weights the two actuators would tie, and that bit would decide between them.
    design = '[designs.d]\nkind = "tolerant"\nweights.rear = 0.3\n'
    track = replay(study(WEAVE + FAULTS + computer + design), "halved+upset", 0).designs["d"]
    assert ("rear", "scale") in {(one.source, one.kind) for one in track.findings}
    commands = commands_from(track, CART_WEIGHTS | {"rear": 0.3})
    assert_allclose(commands, track.commands, rtol=0, atol=1e-9)


def test_the_end_of_an_upset_does_not_undo_a_redesign(study):
    tables = '[faults]\nf = "regulator:upset=31@1-5"\ng = "front:stuck=1@2"\n'
    flight = replay(study(f'{WEAVE}{tables}[computer]\nupsets = "persistent"\n'), "f+g", 0)
    assert np.abs(flight.designs["lqg"].commands[100:, 0]).max() > 1
    assert_allclose(flight.designs["tolerant"].commands[100:, 0], 0, atol=1e-9)


def test_a_hardover_runs_to_the_plant_s_end_of_travel_and_not_the_design_s(study):
    tables = '[designs.d]\nkind = "ideal"\nlimits.front = 0.5\n[faults]\nf = "front:hardover@5"\n'
    track = replay(study(WEAVE + tables), "f", 0).designs["d"]
    assert np.abs(track.commands[:, 0]).max() == 0.5
    assert_array_equal(track.positions[100:, 0], 6)


def test_the_plant_stops_a_design_that_commands_past_the_travel(study):
    tables = '[limits]\nfront = 0.5\n[designs.d]\nkind = "lqg"\nlimits.front = 3\n'
    path = study(WEAVE + tables, model=CART.replace("noise = 0.05\n[sensors.l", "[sensors.l"))
    track, (F, B, *_) = replay(path, "none", 0).designs["d"], matrices(model_of(CART))
    assert np.abs(track.commands[:, 0]).max() > 0.7
    positions = track.commands.clip([-0.5, -8], [0.5, 8])
    assert_array_equal(track.positions, positions)
    assert_allclose(track.states[1:], (track.states @ F.T + positions @ B.T)[:-1], atol=1e-12)
    (warning,) = stress(path).warnings
    assert 'the design "d" may command "front" past the end of its travel' in warning


def test_an_actuator_with_no_travel_of_its_own_has_the_widest_of_the_designs(study):
    designs = "".join(f'[designs.d{end}]\nkind = "lqg"\nlimits.front = {end}\n' for end in (2, 3))
    path = study(
        f'{designs}[faults]\nf = "front:hardover@5"\n', model=CART.replace("limit = 6", "")
    )
    assert [one.positions[-1, 0] for one in replay(path, "f", 0).designs.values()] == [3, 3]
