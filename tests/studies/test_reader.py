import codecs

import pytest

from tests.control.rigs import CART
from trimtab import TrimtabError
from trimtab.studies.reader import load_study


def fault(keys):
    return f'[faults.f]\nsource = "laser"\n{keys}'


SCALE = 'kind = "noise_scale"\n'
BAD = [
    ("[bouns]", 'unknown key "bouns"; did you mean "bounds"?'),
    ("[search]\nduration = 3", 'search: unknown key "duration"; it belongs above the first'),
    ("sped = 1", 'bounds: unknown state or input "sped"; did you mean "speed"?'),
    ("speed = -1", "bounds.speed: expected a number above zero"),
    ("[limits]\nfront = [1, 2, 3]", "limits.front: expected a number, or the lowest"),
    ("[references]\nposition = [1, 2]", "references.position: expected a number, or pairs"),
    ("[references]\nposition = [[2, 0], [1, 1]]", "in order of time"),
    ("[references]\nfront = 1", "references.front: this input has a weight"),
    ("[parameters]\ndrug = 1", 'did you mean "drag"?'),
    ("[parameters]\ndrag = { normal = [1, 0] }", "standard deviation must be above zero"),
    ("[parameters]\ndrag = { uniform = [2, 1] }", "the lowest value and then the highest"),
    ("[parameters]\ndrag = { swep = [1, 2] }", 'did you mean "sweep"?'),
    ("[parameters]\ndrag = [1, 2]", "parameters.drag: expected a number, or one of"),
    ("[parameters]\ndrag = { sweep = [1, -1e9] }", "parameters.drag: with drag = -1e+09"),
    ('[designs.a]\nkind = "lqr"', 'designs.a.kind: unknown kind "lqr"; did you mean "lqg"?'),
    ("[designs.a]", "designs.a.kind: missing"),
    ('[designs.a]\nkind = "lqg"\nhorizn = 1', 'designs.a: unknown key "horizn"; did you mean'),
    ('[designs.a]\nkind = "lqg"\nfalse_alarm = 1', 'only a design of the kind "tolerant"'),
    ('[designs.a]\nkind = "lqg"\nweights = { front = 0, rear = 0 }', "designs.a: weights: no in"),
    ('[faults]\nf = "laser bias"', "faults.f: expected SOURCE:KIND=SIZE@START"),
    ("[faults]\nf = 3", "faults.f: expected text such as"),
    ('[faults]\nf = "lazer:bias=1@1"', 'faults.f: unknown source "lazer"; did you mean "laser"?'),
    ('[faults]\nf = "laser:bais=1@1"', 'did you mean "bias"?'),
    ('[faults]\nf = "front:effectiveness=0.5@1"', "write scale=0.5"),
    ('[faults]\nf = "laser:bias@1"', "give a size"),
    ('[faults]\nf = "laser:bias=1@10"', "starts after the last sample, at 9.95 s"),
    ('[faults]\nf = "laser:bias=1@5-2"', "the end is a time, not a duration"),
    ('[faults]\nf = "laser:noise=-1@1"', "must be zero or more"),
    ('[faults]\nf = "laser:hardover@1"', "must be one of the inputs"),
    ('[faults]\nf = "front:hardover=0@1"', "its direction"),
    ('[faults]\nf = "speed:stuck@1"', "a term in a state's equation takes only"),
    ('[faults]\nf = "drag:bias=1@1"', 'the kind must be "parameter"'),
    ('[faults]\nf = "estimat:upset@1"', 'did you mean "estimate"?'),
    ('[faults]\nf = "regulator.speed:upset@1"', 'has no part "speed"'),
    ('[faults]\nf = "gain:upset=32@1"', "a bit of float32, so it must be from 0 to 31"),
    ('[faults]\nf = "gain:upsets=1@1"', "the rate for each bit and step"),
    ('[faults]\nnone = "laser:bias=1@1"', "kept for scenarios"),
    (fault('kind = "bias"\nsise = 1'), 'faults.f: unknown key "sise"; did you mean "size"?'),
    (fault('kind = "dropout"\nend = 3\nlasts = 1'), "not both"),
    (fault('kind = "dropout"\nlevels = [1]'), 'only for the kind "noise_scale"'),
    (fault(SCALE), "give either levels"),
    (fault(SCALE + "levels = [1, 2]\nchances = [0.5, 0.6]"), "must add up to 1"),
    (fault(SCALE + "levels = [1, 2]\nswitching = [[1, 0]]"), "needs 2 rows of 2"),
    (fault(SCALE + "levels = [1, 2]\nchange = 2"), "a chance in each step"),
    (fault(f'kind = "bias"\nsize = {{ sweep = {list(range(1001))} }}'), "1,001 points"),
    ('[scenarios]\nboth = ["f"]', 'scenarios.both: unknown fault "f"'),
    ('[scenarios]\nboth = "f"', "scenarios.both: expected a list"),
    ('[indices.i]\nof = "speed"\nmeasure = "peek"', 'did you mean "peak"?'),
    ("[indices.i]\nlimit = 1", "indices.i.of: missing"),
    ('[indices.cost]\nof = "speed"', "built in"),
    ("[indices.cost]\nspread = 1", "nothing is swept"),
    ('[computer]\nword = "int8"', "computer: word: "),
    ("[search]\nruns = 1", "search.runs: expected from 2"),
    ("[require]\ncompletion = 95", "for 95%, write 0.95"),
    ("[require]\nsurvives = 1", "require.survives: expected from 0 to 0"),
    ('[require]\ndesigns = ["tolerent"]', 'did you mean "tolerant"?'),
]


@pytest.mark.parametrize(("tables", "message"), BAD, ids=range(len(BAD)))
def test_a_bad_table_gets_one_line_with_the_file_the_place_and_the_fix(study, tables, message):
    path = study(tables)
    with pytest.raises(TrimtabError) as caught:
        load_study(path)
    assert str(caught.value).startswith(f"{path}: ")
    assert message in str(caught.value)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "", "format: missing"),
        ("format = 1", "format = 2", "upgrade Trimtab"),
        ("cart.toml", "carts.toml", 'model: .*no such file; did you mean "cart.toml"'),
        ("cart.toml", "aircaft", 'model: .*did you mean "aircraft"'),
        ("cart.toml", "ins", "model: ins: .*no input to command"),
        ("duration = 10", "duration = 1e9", "duration: expected from 2 to 1,000,000 steps"),
        ("duration = 10", "duration = 10\nsettle = 10", "nothing is left to score"),
        ("runs = 20", "runs = 1e12", "runs: expected from 2 to"),
        ("runs = 20", "runs = 2.5", "runs: expected a whole number"),
        ("[bounds]\nposition = 1.5", "", "bounds: missing"),
    ],
)
def test_a_bad_head_is_refused(study, old, new, message):
    path = study()
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(TrimtabError, match=message):
        load_study(path)


def test_a_hardover_needs_an_end_of_travel_and_a_model_is_not_a_study(study):
    path = study('[faults]\nf = "front:hardover@1"', model=CART.replace("limit = 6", ""))
    with pytest.raises(TrimtabError, match=r"give front one under \[limits\]"):
        load_study(path)
    with pytest.raises(TrimtabError, match="this is a model"):
        load_study(path.with_name("cart.toml"))


@pytest.mark.parametrize(("mark", "encoding"), [(codecs.BOM_UTF8, "utf-8"), (b"", "utf-16")])
def test_marks_line_endings_comments_and_expressions_change_nothing(study, mark, encoding):
    path = study('[limits]\nrear = "10 * drag"')
    plain = load_study(path)
    path.write_bytes(mark + f"# Тележка\n{path.read_text()}".replace("\n", "\r\n").encode(encoding))
    assert load_study(path).fingerprint == plain.fingerprint
    assert list(plain.designs[0].goal.limits[1]) == [6, 2]
