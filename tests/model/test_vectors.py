"""Vectors, matrices, attitudes, conditionals and tables in a model file's equations."""

import math
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import trimtab
from trimtab import Model, TrimtabError
from trimtab.model.algebra import Algebra, value_of
from trimtab.model.generate import write_program
from trimtab.model.graph import Graph
from trimtab.model.parser import parse

M, N = np.array([[2.0, 1, 0], [0.5, 3, 1], [0, -1, 4]]), np.arange(6.0).reshape(2, 3)
u, v = np.array([1.0, -2, 0.5]), np.array([0.3, 0.2, -0.7])
P, Q, SLIGHT = map(Rotation.from_rotvec, (u, v, 5e-5 * u))


def value(text):
    algebra = Algebra(Graph())
    names = {name: algebra.constant(globals()[name]) for name in "MNuv"}
    for name, one in {"p": P, "q": Q}.items():
        names[name] = algebra.constant(np.roll(one.as_quat(), 1), attitude=True)
    return algebra.numbers(algebra.evaluate(parse(text), names))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("N * M * v - 1", N @ M @ v - 1),
        ("u @ M @ v", u @ M @ v),
        ("u' * M * v", u @ M @ v),
        ("u * v' + transpose(M)", np.outer(u, v) + M.T),
        ("u * v / [1, 2, 4]", u * v / [1, 2, 4]),
        ("u × v + u · v", np.cross(u, v) + u @ v),
        ("cross(u, v) * dot(u, v) / norm(u)", np.cross(u, v) * (u @ v) / np.linalg.norm(u)),
        ("inv(M)", np.linalg.inv(M)),
        ("inv(diag([1e-9, 1e9]))", np.diag([1e9, 1e-9])),
        ("diag(u) - 2 * eye(3)", np.diag(u) - 2 * np.eye(3)),
        ("[M[0, 1], M[2][2], u[1:], sum(M[:, 0])]", [1, 4, -2, 0.5, 2.5]),
        ("[u, v]' * [1, 2]", u + 2 * v),
        ("[[1], [2]] * 3", [3, 6]),
        ("clip(u, -1, [0, 1, 1]) + sin(v)^2", np.clip(u, -1, [0, 1, 1]) + np.sin(v) ** 2),
        ("if(u > 0 and v > 0 or u == -2, u, 9)", [1, -2, 9]),
        ("if(1 < 0, 1 / 0, sqrt(4))", 2),
        ("interp([-9, 0.5, 1, 2, 9], [0, 1, 3], [5, 7, 1])", [5, 6, 7, 4, 1]),
        ("interp(1.5, [0, 1, 2], interp(0.25, [0, 1], N))", 2.25),
        ("rotate(p * q, u)", (P * Q).apply(u)),
        ("rotate(p', u) + rotate(inv(-q), v)", P.inv().apply(u) + Q.inv().apply(v)),
        ("rotation_matrix(p)", P.as_matrix()),
        ("rotation_vector(quaternion(-3 * p[:]))", u),
        ("rotation_vector(rotation(5e-5 * u) * q)", (SLIGHT * Q).as_rotvec()),
        ("rotation_vector(rotation(1e-5 * u))", 1e-5 * u),
    ],
)
def test_values_are_those_of_numpy_and_scipy(text, expected):
    assert value(text).shape == np.shape(expected)
    assert_allclose(value(text), expected, rtol=1e-13, atol=1e-16)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("M * N", "cannot multiply a 3×3 matrix by a 2×3 matrix"),
        ("u * M", "transpose the vector"),
        ("u + N[:, 0]", "cannot take a vector of 3 and a vector of 2"),
        ("cross(u, M)", "cross takes a vector of 3 and a vector of 3, not a vector of 3 and a 3×3"),
        ("dot(u, N[:, 0])", "two vectors of one length"),
        ("norm(M)", "norm takes a vector, not a 3×3 matrix"),
        ("inv(N)", "a square matrix"),
        ("inv(N' * N)", "singular"),
        ("M^-1", "write inv(M)"),
        ("u / M", "multiply by inv(M)"),
        ("M.T", "transpose with '"),
        ("u[3]", "runs from 0 to 2"),
        ("u[-1]", "a whole number from 0"),
        ("u[0, 0]", "too many indices for a vector of 3"),
        ("[1 2]", 'expected a comma or "]"'),
        ("[u, u[1:]]", "rows must be of one length, not 2 and 3"),
        ("p + q", "compose attitudes with *"),
        ("p * u", "rotate(q, v)"),
        ("rotate(u, p)", "rotate takes an attitude and a vector of 3"),
        ("1 if u > 0 else 2", "write if(condition, then, otherwise)"),
        ("0 < u < 1", "a < x and x < b"),
        ("if(1 > 0, 1 / 0, 2)", "divides by zero"),
        ("interp(1, [0, 2, 1], u)", "each above the one before"),
        ("interp(1, [0, 2], u)", "not a number, a vector of 2 and a vector of 3"),
        ("eye(1e9)", "the number of rows"),
        ("(eye(200) + 1) * (eye(200) + 1)", "limit of 600,000 operations"),
        pytest.param("[" * 5000, "deeper than the limit", id="brackets"),
        pytest.param("if(" * 5000, "deeper than the limit", id="calls"),
    ],
)
def test_mistakes_are_named_with_their_shapes(text, message):
    with pytest.raises(TrimtabError, match=re.escape(message)):
        value(text)


# For each kind of value, its leaves and then its productions
GRAMMAR = {
    "S": (
        ["x[0]", "y[2]", "0.7", "k"],
        "S*S;S-S;sin(S);dot(V,V);norm(V+x);V'*M*V;M[1,2];S/(2+tanh(S));if(S>0.123,sqrt(4+cos(S)),S);"
        "if(x[1]>0,sqrt(x[1]),log(-x[1]))*S;interp(S,[-1.01,0.03,0.52,2.07],[3,S,-1,k]);sum(V)",
    ),
    "V": (
        ["x", "y", "[1,-2,0.5]"],
        "V+V;V*V;S*V;M*V;V@M;cross(V,V);[S,S,S];tanh(V);rotate(A,V);rotation_vector(A);"
        "clip(V,-0.61,0.83);if(V<0.013,V,V)",
    ),
    "M": (
        ["inv([[3,k,0],[1,0,4],[k,5,1]])", "eye(3)"],
        "M*M;M';V*V';diag(V);M+M;rotation_matrix(A)",
    ),
    "A": (["rotation(x)", "quaternion([1,y])"], "A*A;inv(A);rotation(V);if(S>0.123,A,A)"),
}


def random_expression(rng, kind, depth):
    leaves, productions = GRAMMAR[kind]
    text = rng.choice(productions.split(";") if depth else leaves)
    return re.sub("[SVMA]", lambda one: f"({random_expression(rng, one[0], depth - 1)})", text)


def test_jacobians_of_random_expressions_match_finite_differences():
    rng, largest = np.random.default_rng(0), []
    for _ in range(150):
        text, graph = random_expression(rng, "V", 3), Graph()
        variables = [graph.variable(signal=i < 6) for i in range(7)]
        names = dict(zip("xyk", map(value_of, (variables[:3], variables[3:6], variables[6]))))  # noqa: B905
        nodes = Algebra(graph).evaluate(parse(text), names).nodes.tolist()
        slopes = map(graph.gradient, nodes)
        table = [[*(one.get(at, graph.zero) for at in variables)] for one in slopes]
        source, constants = write_program(graph, variables, [*table, nodes])
        # NumPy's functions give NaN in a branch that is not taken, as the compiled ones do.
        scope = {"np": np, "math": np}
        exec(source.replace("math.pow", "np.power"), scope)

        def run(point, evaluate=scope["evaluate"], constants=constants):
            with np.errstate(all="ignore"):
                evaluate(point, constants, out := np.zeros(24))
            return out

        point = rng.uniform(-1, 1, 7)
        numeric = [(run(point + h) - run(point - h))[21:] / 2e-6 for h in 1e-6 * np.eye(7)]
        derived = run(point)[:21].reshape(3, 7)
        assert np.isfinite(derived).all(), text
        assert_allclose(derived.T, numeric, rtol=1e-6, atol=1e-7, err_msg=text)
        largest.append(np.abs(derived).max())
    assert np.median(largest) > 0.3


VECTORS = """
format = 1
step = 0.1
[parameters]
mass = 2
inertia = [["mass", 0.5], [0.5, 3]]
beacon = [5, -4]
[expressions]
offset = "place - beacon"
drag = "-0.2 * speed * norm(speed)"
gust = "[if(time < 1, 0, sin(time)), interp(time, [0, 2], [1, -1])]"
[inputs.force]
size = 2
noise = [0.1, 0.2]
[states.place]
axes = ["n", "e"]
sigma = [[1, 0], [0, 4]]
rate = "speed"
[states.speed]
size = 2
mean = [1, 0.5]
sigma = 0.3
rate = "inv(inertia) * (force + drag) + gust"
noise = 0.05
[sensors.range]
reads = "norm(offset) + time"
noise = 0.1
[sensors.fix]
reads = "place"
noise = [0.5, 0.7]
[faults.heavier]
parameter = "mass"
"""
SCALARS = """
format = 1
step = 0.1
[parameters]
mass = 2
det = "3 * mass - 0.25"
[inputs]
force_0 = { noise = 0.1 }
force_1 = { noise = 0.2 }
[states]
place_n = { sigma = 1, rate = "speed_0" }
place_e = { sigma = 2, rate = "speed_1" }
clock = { sigma = 0, rate = 1 }
[states.speed_0]
mean = 1
sigma = 0.3
noise = 0.05
rate = '''(3 * force_0 - 0.5 * force_1 - (0.6 * speed_0 - 0.1 * speed_1) * hypot(speed_0, speed_1)) / det
          + on * sin(clock)'''
[states.speed_1]
mean = 0.5
sigma = 0.3
noise = 0.05
rate = '''(mass * force_1 - 0.5 * force_0 - (0.2 * mass * speed_1 - 0.1 * speed_0) * hypot(speed_0, speed_1))
          / det + 1 - min(clock, 2)'''
[sensors]
range = { reads = "hypot(place_n - 5, place_e + 4) + clock", noise = 0.1 }
fix_0 = { reads = "place_n", noise = 0.5, device = "fix" }
fix_1 = { reads = "place_e", noise = 0.7, device = "fix" }
[inputs.on]
suspect = false
[faults.heavier]
parameter = "mass"
"""  # noqa: E501


def test_a_vector_model_gives_the_results_of_its_scalar_twin():
    vectors, scalars = Model.from_text(VECTORS), Model.from_text(SCALARS)
    assert vectors.states == ("place_n", "place_e", "speed_0", "speed_1")
    assert vectors.sensors == scalars.sensors
    flight = trimtab.simulate(vectors, 8, seed=1, inputs={"force": [0.5, -1]})
    inputs = np.column_stack([flight.inputs, flight.time > 0.95])
    own = [0, 1, 3, 4]
    for run in trimtab.kalman_filter, trimtab.kalman_smoother:
        ours, twin = (
            run(vectors, flight.readings, flight.inputs),
            run(scalars, flight.readings, inputs),
        )
        assert_allclose(ours.mean, twin.mean[:, own], atol=1e-10)
        assert_allclose(ours.covariance, twin.covariance[:, own][:, :, own], atol=1e-10)
        assert ours.log_likelihood == pytest.approx(twin.log_likelihood, abs=1e-9)
    assert np.abs(ours.mean - flight.states).max() < 0.5


def test_the_time_is_that_of_the_log_in_each_filter():
    model = Model.from_text(VECTORS)
    flight = trimtab.simulate(model, 6, seed=2)
    y, inputs, times = flight.readings[30:], flight.inputs[30:], flight.time[30:]
    model = Model.from_text(VECTORS.replace("[[1, 0], [0, 4]]", "5").replace("0.3", "1"))
    expected = trimtab.kalman_filter(model, y, inputs, times=times)
    assert np.abs(expected.innovations[5:, 0]).max() < 1
    monitor, kf = trimtab.Monitor(model), trimtab.KalmanFilter(model, time=3.0)
    for k, time in enumerate(times):
        status = monitor.step(y[k], inputs[k], float(time))
        kf.update(y[k])
        assert_allclose(kf.mean, expected.mean[k], atol=1e-12)
        kf.predict(inputs[k])
    assert_allclose(status.mean, expected.mean[-1], atol=0.5)


LINEAR = """
format = 1
step = 1
[parameters]
F = [[1, 0.5], [0, 0.9]]
B = [[0.1], [1]]
H = [[1, 0], [1, 1]]
[inputs.u]
[noises.w]
size = 2
sigma = [[4, 1], [1, 2]]
[states.x]
size = 2
mean = [1, 2]
sigma = [3, 4]
next = "F * x + B * u + w"
[sensors.y]
reads = "H * x"
noise = [[1, 0.5], [0.5, 1]]
column = ["a", "b"]
unit = ["m", "s"]
[faults.push]
enters = "x"
[faults.nudge]
enters = "x_1"
"""


def test_matrices_stay_linear_and_a_noise_that_is_a_matrix_is_a_covariance():
    definition = Model.from_text(LINEAR).definition
    form = definition.form
    assert_array_equal(form.A[0], [[1, 0.5], [0, 0.9]])
    assert_array_equal(form.B[0], [[0.1, 1, 0, 0, 0], [1, 0, 1, 1, 0]])
    assert_allclose(form.W[0], [[4, 1], [1, 2]])
    assert_allclose(form.R[0], [[1, 0.5], [0.5, 1]])
    assert_array_equal(definition.P0, np.diag([9, 16]))
    assert [(one.name, one.column, one.unit, one.device) for one in definition.sensors] == [
        ("y_0", "a", "m", "y"),
        ("y_1", "b", "s", "y"),
    ]
    assert [(one.name, one.enters) for one in definition.faults] == [
        ("push_0", "x_0"),
        ("push_1", "x_1"),
        ("nudge", "x_1"),
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("B * u", "B * u + H", 'states.x.next: "+" cannot take a vector of 2 and a 2×2 matrix'),
        ("F * x + B * u + w", "norm(x)", "states.x.next: expected a vector of 2, not a number"),
        ("F * x", "inv(x * x') * x", "states.x.next: inv takes a constant"),
        ("= [1, 2]", "= [1, 2, 3]", "states.x.mean: expected a vector of 2, not a vector of 3"),
        ("size = 2\nsigma = [[4, 1], [1, 2]]", "sigma = [1, 2]", "give it size = 2"),
        ("[[4, 1], [1, 2]]", "[[4, 9], [9, 2]]", "noises.w.sigma: not positive semi-definite"),
        ("[0, 0.9]]", "[0]]", "parameters.F: a matrix's rows must be of one length, not 1 and 2"),
        ("[[0.1], [1]]", "[[[0.1]]]", "parameters.B: too many brackets"),
        ("[3, 4]", "[[inf, 0], [0, 1]]", "states.x.sigma: inf cannot stand here"),
        ('["a", "b"]', '"a"', "sensors.y.column: expected a list, with a column for each of y_0"),
        ('["m", "s"]', '["m"]', "sensors.y.unit: expected one for each of y_0, y_1"),
        (
            '"H * x"',
            '"H * x"\nsize = 3',
            "sensors.y.size: this gives 3 components, but there are 2",
        ),
        ('"H * x"', '"x * x\'"', "sensors.y.reads: expected a number, an attitude or a vector"),
        ("[inputs.u]", "[inputs.u]\n[inputs.x_1]", 'its component "x_1" is taken in [inputs]'),
        ("[inputs.u]", "[inputs.u]\nsize = 1000000000", "inputs.u.size: expected from 1 to 200"),
        ("[inputs.u]", "[inputs.u]\n[inputs.v]\nsize = 200", "inputs: 201 components are more"),
        ("[inputs.u]", "[expressions]\nu = 'a'\na = 'u'", "defined in a circle"),
        ("[inputs.u]", "[expressions]\nu = 'sin(t)'", 'unknown name "t"; did you mean "time"?'),
        ("= [1, 2]", '= "time"', '"time" is not a parameter'),
        ('enters = "x_1"', 'parameter = "F"', "parameters.F: only a number can be changed"),
        ("[states.x]", '[states.x]\nkind = "atitude"', 'did you mean "attitude"?'),
        ("[states.x]", '[states.x]\nkind = "attitude"', "states.x.size: an attitude is always"),
    ],
)
def test_a_mistake_names_its_place(old, new, message):
    assert old in LINEAR
    with pytest.raises(TrimtabError, match="^model: .*" + re.escape(message)):
        Model.from_text(LINEAR.replace(old, new, 1))


@pytest.mark.parametrize("section", ["parameters", "states"])
@pytest.mark.parametrize(
    "name", ["time", "norm", "dot", "cross", "inv", "if", "and", "or", "inf", "size", "attitude"]
)
def test_a_name_that_a_model_uses_for_its_own_keeps_that_meaning(name, section):
    tables = {"step": 1, "parameters": {}, "sensors": {"y": {"reads": "x", "noise": 1}}}
    tables["states"] = {"x": {"sigma": 1, "next": f"{name} + 2 × {name} · 1"}}
    if section == "parameters":
        tables["states"]["x"]["sigma"], tables["parameters"][name] = name, 5
    else:
        tables["states"][name] = {"sigma": 5, "next": 0}
    definition = Model.from_dict(tables).definition
    assert math.isclose(definition.P0[-1, -1], 25)
    slope, constant = definition.form.A[0, 0, -1], definition.form.B[0, 0, -1]
    assert (slope, constant) == ((0, 15) if section == "parameters" else (3, 0))


def test_shared_expressions_cannot_multiply_the_work_without_limit(monkeypatch):
    monkeypatch.setattr("trimtab.model.graph.MOST_DIFFERENTIATED", 5000)
    tables = {"step": 1, "expressions": {"e": "+".join(["x_0"] * 1000)}}
    tables["states"] = {"x": {"size": 200, "sigma": 1, "next": "x + e"}}
    with pytest.raises(TrimtabError, match=r"states\.x\.next: the derivatives pass the limit"):
        Model.from_dict(tables | {"sensors": {"y": {"reads": "x_0", "noise": 1}}})
