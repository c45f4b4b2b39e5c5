"""The equation parser, and the values and derivatives of what it reads."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from trimtab.errors import TrimtabError
from trimtab.model.algebra import Algebra, value_of
from trimtab.model.generate import write_program
from trimtab.model.graph import AFFINE, CONSTANT, NONLINEAR, Graph
from trimtab.model.parser import ELEMENTWISE, FUNCTIONS, parse


def expression(graph, text, scope):
    names = {name: value_of(node) for name, node in scope.items()}
    return int(Algebra(graph).evaluate(parse(text), names).nodes.flat[0])


def value(text, **names):
    graph = Graph()
    scope = {name: graph.constant(number) for name, number in names.items()}
    return graph.nodes[expression(graph, text, scope)].value


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * 3", 7),
        ("(1 + 2) * 3", 9),
        ("8 - 4 - 2", 2),
        ("8 / 4 / 2", 1),
        ("-2^2", -4),
        ("2**3^2", 512),
        ("2^-1", 0.5),
        ("--+3", 3),
        ("1e-3+.5E1-5.", 0.001),
        ("6 − 2×2·1", 2),
        ("max(1,\n\t2) + atan2(0, 1)", 2),
        ("высота + गति * θ", 14),
    ],
)
def test_precedence_and_spelling(text, expected):
    assert value(text, высота=2.0, गति=3.0, θ=4.0) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (" ", "empty"),
        ("2 speed", "expected an operator such as \\* at character 3"),
        ("(1 + 2", 'expected an operator or "\\)" at character 7, not the end'),
        ("1 +", "expected a number or a name"),
        ("0,5", "write decimals with a point"),
        ("sqr(2)", 'unknown function "sqr"; did you mean "sqrt"'),
        ("sped", 'unknown name "sped"; did you mean "speed"'),
        ("atan2(1)", "atan2 takes 2 arguments, not 1"),
        ("speed.real", "expected a number or a name"),
        ("print('a')", "unknown function"),
        ("1 / (speed - 1)", "divides by zero"),
        ("sqrt(-1)", "no finite value"),
        ("9^9^9^9", "no finite value"),
        ("1e999", "too large"),
        pytest.param("(" * 5000, "deeper than the limit of 100", id="brackets"),
        pytest.param("-" * 5000 + "1", "deeper than the limit", id="signs"),
        pytest.param("1+" * 20_000, "longer than the limit", id="long"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(TrimtabError, match=message):
        value(text, speed=1.0)


def test_a_long_sum_is_not_a_deep_one():
    graph = Graph()
    x = graph.variable()
    slope = graph.gradient(expression(graph, "+".join(["x"] * 9000), {"x": x}))[x]
    assert graph.nodes[slope].value == 9000


CALLS = [f"{name}({'x * y' if n == 1 else 'x, y'})" for name, n in ELEMENTWISE.items()]


@pytest.mark.parametrize("text", [*CALLS, "x / y - y", "-x^y", "(x - 1)^3", "x * x * sin(x) / y^2"])
def test_generated_derivatives_match_finite_differences(text):
    graph = Graph()
    x, y = graph.variable(), graph.variable()
    node = expression(graph, text, {"x": x, "y": y})
    slopes = graph.gradient(node)
    row = [slopes.get(x, graph.zero), slopes.get(y, graph.zero), node]
    source, constants = write_program(graph, [x, y], [row])
    scope, out, h = {"math": math, "np": np}, [0.0] * 3, 1e-6
    exec(source, scope)
    scope["evaluate"]([0.4, 0.7], constants, out)
    along_x = (value(text, x=0.4 + h, y=0.7) - value(text, x=0.4 - h, y=0.7)) / (2 * h)
    along_y = (value(text, x=0.4, y=0.7 + h) - value(text, x=0.4, y=0.7 - h)) / (2 * h)
    assert out == pytest.approx([along_x, along_y, value(text, x=0.4, y=0.7)], abs=1e-8)


@pytest.mark.parametrize(
    ("text", "degree"),
    [
        ("sqrt(k + 2)", CONSTANT),
        ("(x + 1) * exp(k) / (k + 3) - x^1", AFFINE),
        ("0 * x * x + x", AFFINE),
        ("x * (x + 1)", NONLINEAR),
        ("1 / (x + 1)", NONLINEAR),
        ("sign(x)", NONLINEAR),
    ],
)
def test_linearity_is_judged_by_the_signals_alone(text, degree):
    graph = Graph()
    scope = {"x": graph.variable(), "k": graph.variable(signal=False)}
    assert graph.nodes[expression(graph, text, scope)].degree == degree


PIECES = st.sampled_from(
    [*"+-*/^(),x0 2[]:'<@", "1e308", ".", "sqrt(", "log(", "max(", "**", "(x)"]
)
GRAMMATICAL = st.recursive(
    st.sampled_from(["x", "0", "1", "2", "1e308", "1e-320"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/^"), inner)
        | st.builds("{}({})".format, st.sampled_from(["-", *FUNCTIONS]), inner)
    ),
)


@given(st.text() | st.lists(PIECES).map("".join) | GRAMMATICAL)
def test_any_text_gives_a_result_or_one_line(text):
    graph = Graph()
    x = graph.variable()
    try:
        outcome = set(graph.gradient(expression(graph, text, {"x": x}))) <= {x}
    except TrimtabError as error:
        outcome = str(error).isprintable()
    assert outcome
