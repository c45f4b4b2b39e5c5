"""Model files: what they mean, how they may be saved, and what is said of their mistakes."""

import dataclasses
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from trimtab.errors import TrimtabError
from trimtab.model import BUILTINS, builtin_text, load_model, parse_model
from trimtab.model.reader import vary

ROOT = Path(__file__).parents[2]

CART = """\
format = 1
step = 0.1

[parameters]
drag = "1 / tau"
tau = 4

[inputs.force]
noise = 0.3

[noises.supply]
sigma = 2

[states.height]
unit = "m"
sigma = 10
rate = "speed"

[states.speed]
mean = "tau / 2"
sigma = 1
rate = "3 * force - drag * speed - 9"
noise = 0.5

[sensors.baro]
reads = "height + supply + 5"
noise = 1

[sensors."Höhe über Grund"]
reads = "height - supply / 2 + force"

[faults.thrust]
enters = "speed"

[faults.brake]
parameter = "tau"
"""


def test_equations_give_their_matrices():
    model = parse_model(CART, "folder/cart.toml")
    assert (model.name, model.step, model.inputs) == ("cart", 0.1, ("force",))
    assert (model.states, model.sensors) == (("height", "speed"), ("baro", "Höhe über Grund"))
    form = model.definition.form
    assert_array_equal(form.A[0], [[0, 1], [0, -0.25]])
    assert_array_equal(form.B[0], [[0, 0, 0, 0], [3, 1, 0, -9]])
    assert_array_equal(form.W[0], [[0, 0], [0, 0.25]])
    assert_array_equal(form.H[0], [[1, 0], [1, 0]])
    assert_array_equal(form.D[0], [[0, 0, 0, 5], [1, 0, 0, 0]])
    assert_array_equal(form.R[0], [[5, -2], [-2, 1]])
    assert_allclose(form.slopes[0].A, [[0, 0], [0, 1 / 16]])
    assert_array_equal(model.definition.x0, [0, 2])
    assert_array_equal(model.definition.P0, [[100, 0], [0, 1]])


def test_a_model_is_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        load_model("ins").step = 2


def test_a_changed_parameter_carries_those_that_rest_on_it():
    assert vary(parse_model(CART, "c"), {"tau": 1}).definition.form.A[0, 1, 1] == -0.2


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_any_mark_and_line_ending(tmp_path, encoding, ending):
    (tmp_path / "cart.toml").write_bytes(CART.replace("\n", ending).encode(encoding))
    assert (
        load_model(tmp_path / "cart.toml").definition.file == parse_model(CART, "c").definition.file
    )


@pytest.mark.parametrize(
    "content",
    [CART.replace(" = ", "\u00a0= ").encode(), CART.encode() + "# Größe".encode("cp1252")],
    ids=["no-break spaces", "a comment in a code page"],
)
def test_harmless_traces_of_other_editors(content):
    assert parse_model(content, "c").definition.file == parse_model(CART, "c").definition.file


def test_a_code_page_is_not_guessed():
    with pytest.raises(TrimtabError, match="c: line 29: this is not UTF-8"):
        parse_model(CART.encode("cp1252"), "c")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            '"height +',
            '"hieght +',
            'sensors.baro.reads: unknown name "hieght"; did you mean "height"?',
        ),
        ("sigma = 10", "sigam = 10", 'states.height: unknown key "sigam"; did you mean "sigma"?'),
        ("[inputs.", "[input.", 'unknown key "input"; did you mean "inputs"?'),
        (
            "tau = 4",
            "tau = 4\n[time]\nunits = 's'",
            'time: unknown key "units"; did you mean "unit"?',
        ),
        ("tau = 4", "tau = 4\n[time]\nunit = 'days'", 'time.unit: unknown unit "days"'),
        ("format = 1", "", "format: missing; put format = 1"),
        ("format = 1", "format = 2\nnovel = 1", "format: this version reads only format 1"),
        ("format = 1", "format = true", "format: expected a whole number"),
        ("step = 0.1", "step = 0", "step: expected a number above zero"),
        ("step = 0.1", "step = 0,1", "write decimals with a point"),
        ("sigma = 10", "", "states.height.sigma: missing"),
        ("sigma = 10", "sigma = -1", "states.height.sigma: expected zero or more"),
        ("sigma = 10", "sigma = nan", "states.height.sigma: expected a finite number"),
        ("sigma = 10", "sigma = [1]", "states.height.sigma: expected a number"),
        ("sigma = 10", "sigma = 'speed'", '"speed" is not a parameter'),
        ("sigma = 10", "sigma = 1\nwrap = true", "the size of a full turn"),
        ('unit = "m"', "unit = 1", "states.height.unit: expected text"),
        ('unit = "m"', "unit = “m”", "use straight quotes"),
        ('rate = "speed"', "rate = speed", "put text and expressions in quotes"),
        ('rate = "speed"', "", 'states.height: give either "rate" or "next"'),
        ('rate = "speed"', 'next = "speed"', '"rate" and "next" cannot be mixed'),
        ('rate = "speed"', 'rate = "supply"', "noises.supply: only a linear model with next"),
        ("[states.height]", "[states.höhe]", "not plain ASCII in quotes"),
        ("[states.height]", "[states.my-height]", "a name is letters, digits and underscores"),
        ("[states.height]", "[states.tau]", "states.tau: this name is taken in [parameters]"),
        ("[sensors.baro]", "[sensors.force]", "sensors.force: this name is taken in [inputs]"),
        ("[sensors.baro]", "[[sensors.baro]]", "sensors.baro: expected a table"),
        ("noise = 1\n", "scale = 0\n", "sensors.baro.scale: cannot be zero"),
        ("height - supply / 2", "height", 'sensors."Höhe über Grund".noise: missing'),
        ("tau = 4", 'tau = "drag"', "defined in a circle"),
        ("tau = 4", "tau = 0", "parameters.drag: this has no finite value"),
        ('"1 / tau"', '"1 / tao"', 'parameters.drag: unknown name "tao"; did you mean "tau"?'),
        ('"1 / tau"', "0.25", "faults.brake.parameter: no rate, next or reads depends on"),
        ('enters = "speed"', 'enters = "sped"', 'unknown state "sped"; did you mean "speed"?'),
        ('enters = "speed"', "", "faults.thrust: give either enters"),
    ],
)
def test_a_mistake_names_its_file_its_place_and_its_fix(old, new, message):
    assert old in CART
    with pytest.raises(TrimtabError, match=r"^cart\.toml: .*" + re.escape(message)):
        parse_model(CART.replace(old, new, 1), "cart.toml")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        pytest.param("#" * (2**20 + 1), "larger than the limit", id="file"),
        pytest.param("".join(f"[states.x{i}]\n" for i in range(201)), "limit of 200", id="states"),
        pytest.param("a = " + "[" * 100_000, "far longer or deeper", id="nesting"),
        pytest.param("a = " + "9" * 100_000, "far longer or deeper", id="digits"),
        pytest.param("a." * 400_000 + "a = 1", "dotted key", id="key"),
        pytest.param("\0" * 4096, "not UTF-8 text", id="zeros"),
    ],
)
def test_limits(tmp_path, content, message):
    (tmp_path / "big.toml").write_text(content)
    with pytest.raises(TrimtabError, match=message):
        load_model(tmp_path / "big.toml")


@pytest.mark.parametrize("name", BUILTINS)
def test_a_builtin_text_is_a_file_to_start_from(name):
    assert (
        parse_model(builtin_text(name), "copy").definition.file == load_model(name).definition.file
    )


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("landng", 'did you mean "landing"'),
        ("flight", "has no model file"),
        ("cart", 'did you mean "cart.toml"'),
        ("kart.toml", 'no such file; did you mean "cart.toml"'),
        (None, "a built-in name or a path"),
    ],
)
def test_a_name_that_is_no_model(tmp_path, monkeypatch, name, message):
    monkeypatch.chdir(tmp_path)
    Path("cart.toml").write_text(CART, encoding="utf-8")
    with pytest.raises(TrimtabError, match=message):
        load_model(name)


@pytest.mark.parametrize("file", ["rocket.toml", "rocket_altimeter.toml"])
def test_the_examples_load(file):
    assert load_model(ROOT / "examples" / file).sensors == ("baro",)


VALUES = ["0", "-1", "1e308", "1e-320", "inf", "''", "[]", "{}", "true", "1979-05-27", "'tau^tau'"]
VALUES += ["'speed^2'", "'supply'", "'1e200 * supply'", "'1 / (tau - 4)'", "'a\\nb'", '"a\\nb"']


@st.composite
def damaged(draw):
    lines = CART.splitlines()
    for _ in range(draw(st.integers(1, 2))):
        row = draw(st.sampled_from([row for row, line in enumerate(lines) if line]))
        key = lines[row].partition("=")[0]
        lines[row] = draw(st.sampled_from(VALUES).map(f"{key}= ".__add__) | st.text(max_size=8))
    return "\n".join(lines)


@given(st.binary() | st.text() | damaged())
def test_any_content_gives_a_model_or_one_line(content):
    try:
        outcome = np.isfinite(parse_model(content, "any").definition.P0).all()
    except TrimtabError as error:
        outcome = str(error).startswith("any: ") and "\n" not in str(error)
    assert outcome
