"""Studies of plants that have vectors, an attitude, or the time in their equations."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import trimtab

SPIN, START = np.array([0.3, -0.2, 0.4]), [0.5, 1.0, -0.3]
MODEL = {
    "step": 0.1,
    "inputs": {"spin": {"axes": [*"xyz"]}},
    "states": {
        "q": {"kind": "attitude", "mean": f"rotation({START})", "sigma": 1e-9, "rate": "spin"}
        | {"noise": 1e-9}
    },
    "sensors": {"camera": {"reads": "q", "noise": 1e-9}, "clock": {"reads": "time", "noise": 1e-9}},
}


def test_a_controller_reads_the_rotation_from_the_aim_and_the_plant_keeps_time():
    seen = []

    class Spinner:
        def step(self, readings, _):
            seen.append(readings)
            return SPIN * (1 if len(seen) % 40 <= 20 else [1, -1, 0])

    weights = {f"{name}_{axis}": 1 for name in ("q", "spin") for axis in "xyz"}
    plant = MODEL | {"sensors": dict(reversed(MODEL["sensors"].items()))}
    study = {"model": trimtab.Model.from_dict(MODEL), "plant": trimtab.Model.from_dict(plant)}
    study |= {"duration": 4, "runs": 2, "operating_point": {}, "weights": weights}
    study |= {"bounds": {"q_x": 3}, "designs": {"plain": {"kind": "lqg"}}}
    trimtab.stress(study, designs={"mine": lambda _: Spinner()}, workers=1)
    turned = Rotation.from_rotvec(2 * SPIN) * Rotation.from_rotvec(1.9 * SPIN * [1, -1, 0])
    assert_allclose(seen[39][:3], turned.as_rotvec(), atol=1e-6)
    assert_allclose(np.array(seen)[:40, 3], np.arange(40) / 10, atol=1e-7)
