"""Fitted values, their standard errors, and what is said of the fit."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.stats import binom, chi2

import trimtab
from tests.fitting.springs import ALL, GUESS, TRUTH, fly, spring, text
from trimtab.model.reader import parse_model

LEVEL = """format = 1
step = 1
[states.level]
sigma = 1e5
next = "level"
noise = {}
[sensors.flow]
reads = "level"
noise = {}
"""


def errors(fitted):
    """In standard errors."""
    pairs = zip(fitted.parameters.values(), TRUTH.values(), strict=True)
    return np.array([(one.value - truth) / one.sigma for one, truth in pairs])


@pytest.mark.parametrize("start", [(1, 1), (1e4, 1e4), (0.01, 1e3)])
def test_the_nile_gives_the_variances_of_statsmodels(start):
    flow = sm.datasets.nile.load_pandas().data["volume"].to_numpy()
    reference = sm.tsa.UnobservedComponents(flow, "llevel").fit(disp=False).params
    fitted = trimtab.fit(parse_model(LEVEL.format(*start), "nile.toml"), flow)
    level, irregular = (one.value**2 for one in fitted.parameters.values())
    assert [irregular, level] == pytest.approx(reference, rel=0.01)


def test_noise_alone_has_its_closed_form():
    model = parse_model(LEVEL.format(0, 1), "constant.toml")
    values = np.random.default_rng(0).normal(7, 3, 400)
    (noise,) = trimtab.fit(model, values).parameters.values()
    assert noise.name == "sensors.flow.noise"
    assert noise.value == pytest.approx(values.std(ddof=1), rel=1e-4)
    assert noise.sigma == pytest.approx(3 / np.sqrt(2 * 400), rel=0.1)


def test_standard_errors_cover_the_truth_and_the_checks_pass_at_their_rates():
    truth, start = spring(), spring(TRUTH | {"gauge": 0.06})
    fits = [trimtab.fit(start, fly(seed, model=truth).log, free=ALL) for seed in range(40)]
    z = np.array([errors(one) for one in fits])
    low, high = binom.interval(0.999, z.size, 0.95)
    assert low <= (np.abs(z) < 1.96).sum() <= high
    low, high = chi2.interval(0.9995, len(z))
    assert ((low < (z**2).sum(axis=0)) & ((z**2).sum(axis=0) < high)).all()
    assert sum(one.checks[0].white and one.checks[0].right_size for one in fits) >= 37


def test_a_nonlinear_model_is_fitted_too():
    flight = fly(1, 150, spring(spring="sin(place)"))
    fitted = trimtab.fit(spring(GUESS, "sin(place)"), flight.log, free=ALL)
    assert np.abs(errors(fitted)).max() < 3.5


def test_outliers_do_not_throw_it():
    flight, random = fly(2, 200), np.random.default_rng(2)
    bad = random.random(flight.readings.shape) < 0.05
    readings = flight.readings + bad * random.choice([-1, 1], bad.shape) * 10 ** random.uniform(
        0, 3, bad.shape
    )
    fitted = trimtab.fit(spring(GUESS), readings, inputs=flight.inputs, free=ALL)
    assert np.abs(errors(fitted)).max() < 3.5
    assert fitted.checks[0].outliers == pytest.approx(bad.sum(), abs=3)


def test_many_logs_narrow_the_errors_and_a_stretch_leaves_a_fault_out():
    one = trimtab.fit(spring(GUESS), fly(0).log, free=ALL)
    logs = [fly(seed, 120, faults=["gauge:noise=1@60"]).log for seed in range(4)]
    many = trimtab.fit(spring(GUESS), [(log, None, 59.95) for log in logs], free=ALL)
    assert many.checks[0].samples + many.checks[0].outliers == 4 * 600
    assert np.abs(errors(many)).max() < 3.5
    ratio = many.parameters["stiffness"].sigma / one.parameters["stiffness"].sigma
    assert ratio == pytest.approx(0.5, rel=0.25)


def test_what_the_data_do_not_determine_is_said():
    doubled = text().replace("damping * speed", "damping * extra * speed")
    model = parse_model(doubled.replace("[inputs", "extra = 1.0\nunused = 3.0\n[inputs"), "m.toml")
    fitted = trimtab.fit(model, fly(3).log.to_frame(), free="stiffness,damping,extra,unused")
    found, frame = fitted.parameters, fitted.to_frame()
    assert list(frame["tied_to"]) == ["", "extra", "damping", ""]
    assert list(np.isnan(frame["sigma"].to_numpy())) == [False, True, True, True]
    assert [one.determined for one in found.values()] == [True, False, False, False]
    assert (found["damping"].tied_to, found["unused"].tied_to) == (("extra",), ())
    assert found["unused"].value == pytest.approx(3, rel=1e-3)
    assert found["damping"].value * found["extra"].value == pytest.approx(0.5, abs=0.2)


def test_a_wrong_model_is_not_white_and_a_wrong_noise_is_of_the_wrong_size():
    log = fly(4, 200).log
    (check,) = trimtab.fit(spring(TRUTH | {"stiffness": 0.5}), log).checks
    assert (check.white, check.right_size) == (False, True)
    (check,) = trimtab.fit(spring(TRUTH | {"gauge": 0.2}), log, free="stiffness").checks
    assert (check.right_size, check.size < 0.7) == (False, True)


def test_by_default_the_parameters_that_set_the_noises_are_fitted():
    ins = trimtab.load_model("ins")
    fitted = trimtab.fit(ins, trimtab.simulate(ins, 3000, seed=0).log)
    assert list(fitted.parameters) == ["accel_sigma", "gyro_sigma", "sensors.velocity.noise"]


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_the_file_keeps_all_but_the_fitted_numbers(ending):
    before = text(GUESS | {"process": '"2 * damping"'}).replace("\n", ending)
    fitted = trimtab.fit(parse_model(before, "m.toml"), fly(5).log, free="stiffness,noise")
    pairs = zip(before.split(ending), fitted.text.split(ending), strict=True)
    stiffness, process, gauge = (new for old, new in pairs if old != new)
    assert stiffness == f"stiffness = {fitted.parameters['stiffness'].value:.6g}  # 1/s^2"
    assert process.endswith(' * (2 * damping)"')
    assert gauge.endswith("  # m")
    again = trimtab.kalman_filter(fitted.model, fly(5).log).log_likelihood
    assert again == pytest.approx(fitted.log_likelihood, abs=1e-3)


def test_a_fitted_model_stays_as_it_is():
    flight = fly(6)
    once = trimtab.fit(spring(GUESS), flight.log, free=ALL)
    assert trimtab.fit(once.model, flight.log, free=ALL).text == once.text != text(GUESS)


@pytest.mark.parametrize("key", ["scale", "offset"])
def test_a_parameter_with_which_the_log_is_read_is_refused(key):
    model = parse_model(f'{text()}{key} = "damping"', "m.toml")
    with pytest.raises(trimtab.TrimtabError, match=f'"damping" is used in sensors.gauge.{key}'):
        trimtab.fit(model, fly(0).log, free="damping")


def test_a_stretch_stands_alone_and_three_logs_are_not_one():
    log = fly(0, 10).log
    for data, count in (((log, 2, 7.95), 60), ([(log, None, 4.95)], 50), ((log, log, log), 300)):
        assert trimtab.fit(spring(), data, free=[]).checks[0].samples == count


def test_a_name_with_two_meanings_is_not_guessed():
    twice = text().replace("sensors.gauge", "sensors.speed").replace("damping", "noise")
    model, flight = parse_model(twice, "m.toml"), fly(0, 20)
    fitted = trimtab.fit(model, flight.readings, inputs=flight.inputs)
    assert list(fitted.parameters) == ["states.speed.noise", "sensors.speed.noise"]
    with pytest.raises(trimtab.TrimtabError, match=r'"states.speed.noise" or "sensors'):
        trimtab.fit(model, flight.readings, inputs=flight.inputs, free="speed.noise")


def test_threads_change_nothing(monkeypatch):
    logs = [fly(seed, 20).log for seed in range(2)]
    alone = trimtab.fit(spring(), logs)
    monkeypatch.setattr("trimtab.fitting.job._THREADED", 0)
    assert trimtab.fit(spring(), logs).to_dict() == alone.to_dict()


def test_a_chain_of_four_integrators_never_loses_likelihood():
    def chain(noise, gauge):
        rates = ("b", "c", "d", "0")
        states = "".join(
            f'[states.{name}]\nsigma = 1\nrate = "{rate}"\nnoise = {noise}\n'
            for name, rate in zip("abcd", rates, strict=True)
        )
        sensor = f'[sensors.y]\nreads = "a"\nnoise = {gauge}\n'
        return parse_model(f"format = 1\nstep = 1\n{states}{sensor}", "chain.toml")

    truth = chain(0.1, 1.0)
    readings = trimtab.simulate(truth, 500, seed=0).readings
    fitted = trimtab.fit(chain(1.0, 0.1), readings)
    estimate = trimtab.kalman_smoother(fitted.model, readings)
    assert (estimate.covariance == estimate.covariance.mT).all()
    assert np.linalg.eigvalsh(estimate.covariance).min() >= 0
    gained = estimate.log_likelihood - trimtab.kalman_filter(truth, readings).log_likelihood
    assert 0 <= gained < chi2.ppf(0.999, 5) / 2
