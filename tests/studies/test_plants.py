"""The true plant of a study: its variants, and the noise of one that is not linear."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from trimtab import Model, TrimtabError, replay, stress
from trimtab.studies import plants

PARAMETERS = {"mass": 2.0, "gust": 0.3, "lean": 0.1, "tie": 0.2, "push": "1 / mass"}


def rig(drag="speed", **tables):
    """Its parameters reach the equations, each kind of noise, and the prior."""
    keys = {"step": 0.1, "parameters": PARAMETERS, "inputs": {"force": {"noise": "gust"}}}
    keys["states"] = {
        "place": {"mean": "lean", "sigma": "gust", "rate": "speed"},
        "speed": {"sigma": 0.1, "rate": f"push * force - {drag} + lean", "noise": "gust / mass"},
    }
    noise = "[[1, tie], [tie, 1]] * gust^2 / 100"
    keys["sensors"] = {"both": {"reads": "[place, speed * mass / 2]", "noise": noise}}
    return Model.from_dict(keys | tables)


def study_of(plant, **tables):
    study = {"model": rig(), "plant": plant, "duration": 3, "runs": 40, "bounds": {"place": 9}}
    return study | {"weights": {"place": 1, "force": 1}, "designs": {"d": {"kind": "lqg"}}} | tables


LAWS = {name: {"uniform": [0.1, 0.9]} for name in ("mass", "gust", "lean", "tie")}


@pytest.mark.parametrize("drag", ["speed", "speed * abs(speed)^lean"])
def test_a_drawn_plant_flies_as_one_that_is_built_with_its_values(drag):
    faults = {"faults": {"f": "mass:parameter=0.5@1-2"}}
    for run in 0, 31:
        drawn = replay(study_of(rig(drag), parameters=LAWS, **faults), "f", run)
        built = rig(drag, parameters=PARAMETERS | drawn.values)
        wanted = replay(study_of(built, **faults), "f", run).designs["d"]
        assert_allclose(drawn.designs["d"].readings, wanted.readings, atol=1e-11)


def test_a_linear_variant_is_the_one_that_the_model_s_own_code_makes():
    drawn = replay(study_of(rig(), parameters=LAWS), "none", 3)
    wanted = replay(study_of(rig(parameters=PARAMETERS | drawn.values)), "none", 3)
    assert_allclose(drawn.designs["d"].readings, wanted.designs["d"].readings, atol=1e-11)


def test_no_plant_is_built_for_a_draw(monkeypatch):
    built, build = [], plants.build
    monkeypatch.setattr(plants, "build", lambda *a, **k: built.append(a) or build(*a, **k))
    stress(study_of(rig(), parameters={"mass": {"normal": [2, 0.1]}}), workers=1)
    assert len(built) == 1  # at the mean, while the study is read


@pytest.mark.parametrize("drag", ["speed", "speed^3"])
@pytest.mark.parametrize(
    ("law", "message"),
    [
        ({"gust": {"normal": [0.1, 0.3]}}, "with gust = -.*zero or more"),
        ({"tie": {"normal": [0.9, 0.3]}}, "with tie = 1.*not positive semi-definite"),
    ],
)
def test_a_draw_that_the_model_cannot_take_is_refused_with_its_value(drag, law, message):
    with pytest.raises(TrimtabError, match=f"{message}.*narrow the parameter's range"):
        stress(study_of(rig(drag), parameters=law))


def test_a_parameter_that_makes_the_plant_nonlinear_only_when_drawn_is_flown():
    plant = rig("speed - bend * speed^3", parameters=PARAMETERS | {"bend": 0.0})
    flight = replay(study_of(plant, parameters={"bend": {"normal": [0, 5]}}), "none", 0)
    built = rig("speed - bend * speed^3", parameters=PARAMETERS | flight.values)
    wanted = replay(study_of(built), "none", 0).designs["d"]
    assert_allclose(flight.designs["d"].states, wanted.states, atol=1e-11)


def unforced(states, steps, **keys):
    """The states of a plant that is integrated, because a sensor of it is not linear."""
    keys |= {"step": 0.1, "inputs": {"u": {"limit": 1e-20}}, "states": states}
    model = Model.from_dict(keys | {"sensors": {"y": {"reads": "sin(a)", "noise": 1}}})
    study = {"model": model, "operating_point": {}, "duration": steps / 10, "bounds": {"a": 9}}
    study |= {"weights": {"u": 1, "a": 1}}
    study |= {"designs": {"d": {"kind": "lqg", "gain": [[0] * len(states)]}}}
    return replay(study, "none", 0).designs["d"].states


@pytest.mark.parametrize("rate", [1, 9, 300])
def test_the_noise_of_an_integrated_step_has_its_exact_covariance(rate):
    """These take 1, 4 and 120 substeps."""
    a, b = {"sigma": 0, "rate": "b - a"}, {"sigma": 0, "rate": f"u - {rate} * b", "noise": 2}
    x, A = unforced({"a": a, "b": b}, 60_000), np.array([[-1.0, 1], [0, -rate]])
    F, P = linalg.expm(A / 10), linalg.solve_continuous_lyapunov(A, -np.diag([0, 4.0]))
    white = np.linalg.solve(np.linalg.cholesky(P - F @ P @ F.T), (x[1:] - x[:-1] @ F.T).T)
    assert_allclose(np.cov([*white[:, 1:], *white[:, :-1]]), np.eye(4), atol=0.02)
    assert stats.kstest(white.ravel(), "norm").pvalue > 1e-3


def test_a_noise_that_grows_with_the_state_adds_no_drift():
    """By Stratonovich's integral the mean would be 4 / 3."""
    a = {"mean": 1, "sigma": 0, "rate": "u + 2 * (1 - a) + a * w"}
    x = unforced({"a": a}, 100_000, noises={"w": {"sigma": 1}})
    assert x.mean() == pytest.approx(1, abs=0.025)


def test_next_equations_take_their_noise_and_the_time_of_the_step_s_start():
    x = unforced({"a": {"sigma": 0, "next": "u + sin(a) + cos(time)", "noise": 0.3}}, 5000)[:, 0]
    noise = x[1:] - np.sin(x[:-1]) - np.cos(np.arange(4999) / 10)
    assert stats.kstest(noise / 0.3, "norm").pvalue > 1e-3
    assert abs(np.corrcoef(noise, np.sin(np.arange(4999) / 10))[0, 1]) < 0.05


def test_designs_that_take_different_substeps_meet_the_same_noise():
    """The sum of a step's noise is the change in `a`. The input decides how stiff `b` is."""
    keys = {"step": 0.1, "inputs": {"u": {}}, "sensors": {"y": {"reads": "b", "noise": 0.1}}}
    keys["states"] = {
        "a": {"sigma": 0, "rate": 0, "noise": 1},
        "b": {"sigma": 1, "rate": "u - (1 + 99 * u^2) * b", "noise": 1},
    }
    study = {"model": Model.from_dict(keys), "operating_point": {}, "duration": 5}
    study |= {"weights": {"u": 1, "b": 1}, "bounds": {"b": 9}}
    designs = {f"{gain}": {"kind": "lqg", "gain": [[0, gain]]} for gain in (0, 3)}
    idle, busy = replay(study | {"designs": designs}, "none", 0).designs.values()
    assert np.abs(busy.commands).max() > 0.5
    assert_allclose(busy.states[:, 0], idle.states[:, 0], atol=1e-12)


def test_equations_too_fast_to_follow_count_as_divergence():
    plant = rig("1e9 * speed^3")
    assert stress(study_of(plant)).designs["d"].scenarios["none"].diverged.value == 1
