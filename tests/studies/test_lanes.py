"""Flights side by side, against the same flights one at a time with the controller's own code."""

import numpy as np
import pytest
from llvmlite import binding
from numpy.testing import assert_allclose, assert_array_equal

from tests.control.rigs import CART, CART_WEIGHTS, model_of
from trimtab import Model, replay, stress
from trimtab.jit import program
from trimtab.studies import batches, flight, lqg_lanes
from trimtab.studies.batches import Batch, fly_batch
from trimtab.studies.reader import load_study

SOME = {"uniform": [0.5, 2.5]}
SIZES = {"bias": 0.3, "drift": 0.1, "scale": 0.4, "spike": 2, "noise": 0.2, "clipping": 0.3}


def fault(source, kind, **keys):
    return {"source": source, "kind": kind, "start": SOME, "lasts": SOME} | keys


FAULTS = {
    f"{source} {kind}": fault(source, kind, **keys)
    for source in ("laser", "front")
    for kind, keys in {
        **{kind: {"size": {"uniform": [size / 2, size]}} for kind, size in SIZES.items()},
        "delay": {"size": {"uniform": [0, 0.2]}},
        "stuck": {},
        "dropout": {},
        "sine": {"size": 0.2, "period": SOME},
        "coloured": {"size": 0.2, "time_constant": SOME},
    }.items()
} | {
    "hardover": fault("rear", "hardover"),
    "glitches": fault("tape", "noise_scale", levels=[1, 20], switching=[[0.8, 0.2], [0.6, 0.4]]),
    "push": fault("speed", "bias", size=1),
    "drag": fault("drag", "parameter", size=SOME),
    "gauge": fault("gauge", "parameter", size=0.1),
    "upset": "estimate:upsets=1e-4@0",
}
STUDY = {
    "model": model_of(CART),
    "duration": 5,
    "runs": 19,
    "weights": CART_WEIGHTS,
    "bounds": {"position": 0.8},
    "references": {"position": [[0, 0], [2, 1]]},
    "indices": {name: {"of": "speed", "measure": name} for name in ("peak", "mean", "final")},
    "faults": FAULTS,
    "scenarios": {"many": ["front scale", "front delay", "laser dropout", "drag", "gauge"]},
    "search": {"most": 1},
    "designs": {
        "plain": {"kind": "lqg"},
        "gated": {"kind": "lqg", "gate": 3},
        "finite": {"kind": "lqg", "horizon": "finite", "limits": {"front": 0.5}},
        "given": {"kind": "lqg", "gain": [[3, 2]], "weights": {"rear": 0}},
    },
}
SERVO = {"delay": {"uniform": [0, 0.12]}, "lag": SOME, "rate_limit": 3, "dead_band": 0.02}
REAL = {
    "parameters": {"drag": {"uniform": [0, 1]}},
    "actuators": {"all": SERVO},
    "sensors": {"tape": {"resolution": 0.1}, "laser": {"delay": 0.07}},
    "saturation": {"speed": [-1, 0.6]},
}
CASES = {
    "perfect": {},
    "real": REAL,
    "slow sensor": {"model": model_of(CART.replace("noise = 0.02", "noise = 0.02\nperiod = 0.3"))},
    "diverging": {"plant": model_of(CART.replace("- drag * speed", "+ 1000 * drag * position"))},
    # Its lanes take different numbers of substeps, and its laser has no value at times.
    "nonlinear": REAL
    | {
        "plant": model_of(
            CART.replace(
                "- drag * speed", "- 30 * drag * speed * abs(speed) - sin(position)"
            ).replace("gauge * position", "gauge * sqrt(position + 0.1)^2")
        )
    },
}


def figures_of(study, flights=None):
    everyone = tuple(range(len(study.designs)))
    flown = (Batch(one, everyone, flights or range(one.runs)) for one in study.scenarios)
    return np.array([fly_batch(study, 1, one).figures[..., :13] for one in flown])


@pytest.mark.parametrize("case", CASES)
def test_the_lanes_give_the_figures_of_the_controller_s_own_code(case, monkeypatch):
    study, flown = load_study(STUDY | CASES[case]), []
    monkeypatch.setattr(
        lqg_lanes, "fly", lambda *given, fly=lqg_lanes.fly: flown.append(fly(*given))
    )
    together = figures_of(study)
    assert len(flown) == 4 * (len(study.scenarios) - 1)  # all but the upset
    monkeypatch.setattr(batches, "takes_lanes", lambda *_: False)
    assert_allclose(together, figures_of(study), rtol=1e-8, atol=1e-12)
    assert (0 < together[..., 6].mean() < 1) == (case == "diverging")


@pytest.mark.parametrize("case", ["perfect", "nonlinear"])
def test_a_flight_has_the_same_bits_in_any_batch_and_in_a_replay(case):
    study = load_study(STUDY | CASES[case])
    whole = figures_of(study)
    assert_array_equal(figures_of(study, range(5, 8)), whole[:, :, 5:8])
    for track, figures in zip(
        replay(STUDY | CASES[case], "many", 17, seed=1).designs.values(), whole[-1], strict=True
    ):
        assert [*track.indices.values()] == figures[17, :6].tolist()


def test_a_replay_from_the_lanes_has_the_series_of_one_from_the_controller(monkeypatch):
    together = replay(STUDY | REAL, "many", 3).to_frame()
    monkeypatch.setattr(batches, "takes_lanes", lambda *_: False)
    alone = replay(STUDY | REAL, "many", 3).to_frame()
    assert_allclose(together.drop("design").to_numpy(), alone.drop("design").to_numpy(), atol=1e-9)


def test_gains_that_do_not_fit_their_table_are_worked_out_in_each_flight(monkeypatch):
    shared = figures_of(study := load_study(STUDY))
    assert batches.prepared(study)[1][0].in_lanes.shared
    monkeypatch.setattr(lqg_lanes, "_MOST_SHARED", 100)
    monkeypatch.setattr(batches._THREAD, "kept", None)
    assert_array_equal(figures_of(study), shared)
    assert not batches.prepared(study)[1][0].in_lanes.shared


@pytest.mark.parametrize(("processor", "needs"), [("haswell", "avx2"), ("x86-64", "sse2")])
def test_a_processor_with_shorter_vectors_gives_the_same_figures(processor, needs, monkeypatch):
    """The second has no fused multiply-add, so its noise differs by a float32's rounding."""
    if not binding.get_host_cpu_features().get(needs):
        pytest.skip(f"this processor has no {needs}")
    study = load_study(
        STUDY | {"plant": CASES["nonlinear"]["plant"], "designs": {"d": {"kind": "lqg"}}}
    )
    usual = figures_of(study)
    monkeypatch.setattr(binding, "get_host_cpu_name", lambda: processor)
    monkeypatch.setattr(binding, "get_host_cpu_features", binding.FeatureMap)
    monkeypatch.setattr(lqg_lanes, "vector_lanes", program.vector_lanes.__wrapped__)
    for module, name in (lqg_lanes, "_program"), (flight, "for_one_flight"):
        monkeypatch.setattr(module, name, program.compiled_once(getattr(module, name).__wrapped__))
    assert lqg_lanes.vector_lanes() == 4
    costs, usual = figures_of(study)[:, 0, :, 0], usual[:, 0, :, 0]
    assert_allclose(costs, usual, rtol=1e-12 if needs == "avx2" else 1e-4)


def test_a_model_too_large_for_the_lanes_costs_what_it_does_in_them(monkeypatch):
    """One flight alone takes a large plant's matrices by strips, and not entry by entry."""
    chain = {
        f"x{i}": {"sigma": 1, "noise": 0.1, "rate": f"x{i - 1} - 2 * x{i} + x{(i + 1) % 20}"}
        for i in range(1, 20)
    }
    model = {"step": 0.1, "inputs": {"u": {}}, "states": {"x0": {"sigma": 1, "rate": "u"}} | chain}
    model["sensors"] = {f"y{i}": {"reads": f"x{i}", "noise": 0.1} for i in range(0, 20, 2)}
    study = {"model": Model.from_dict(model), "duration": 3, "runs": 3, "bounds": {"x3": 9}}
    study = load_study(study | {"weights": {"u": 1, "x3": 1}, "designs": {"d": {"kind": "lqg"}}})
    together = figures_of(study)
    monkeypatch.setattr(lqg_lanes, "MOST_SIGNALS", 30)
    monkeypatch.setattr(lqg_lanes, "fly", None)
    assert_allclose(figures_of(study), together, rtol=1e-9)


def test_a_seed_gives_the_results_that_it_was_released_with():
    study = {"model": "aircraft", "duration": 2, "runs": 20, "bounds": {"height": 50}}
    study["weights"] = {"height": 1, "bank": 1, "left_outer": 0.3, "right_outer": 0.3}
    study["designs"] = {"plain": {"kind": "lqg"}, "ideal": {"kind": "ideal"}}
    study["parameters"] = {"mass": {"normal": [60, 5]}}
    hiss = {"source": "baro", "kind": "noise", "size": 3, "start": {"uniform": [0, 1]}}
    designs = stress(study | {"faults": {"hiss": hiss}}, seed=7).designs.values()
    costs = [one.scenarios["hiss"].indices["cost"].mean.value for one in designs]
    assert costs == pytest.approx([0.636324838, 0.615627217], rel=1e-6)
