"""What is written, and what is refused."""

import json
import shutil

import numpy as np
import pytest

import trimtab
from benchmarks.cortex_m4 import CPPCHECK, EXACT, call, on_host
from tests.exporting.compiled import COASTER, STRICT, TWO_RATES
from trimtab.cli import main
from trimtab.exporting import layout
from trimtab.exporting.spelling import identifiers

LANDING = trimtab.builtin_text("landing")


def test_from_a_rate_and_a_loss_to_verified_code(tmp_path, capsys):
    line = "export landing --word signmag:8:7 --cells gain --state angle --loss 0.1 --rate 5e-3"
    assert main([*line.split(), "--runs", "512", "-o", str(tmp_path), "--verify", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["protections"] == {"gain.angle.elevation": "parity"}
    assert found["budget"]["method"] == "exact"
    assert found["verification"]["rejected"] == 9
    assert found["verification"]["unnoticed"] > 100
    assert found["hash"] in (tmp_path / "landing.h").read_text()


@pytest.mark.parametrize(
    "options",
    [
        {"gains": "computed", "protect": "secded", "gate": 4},
        {"gains": "schedule", "word": "twos:20:12", "protect": "parity", "mission": 1, "scrub": 1},
        {"word": "twos:24:12", "gate": 4},
        {"word": {"all": "float16", "gain": "signmag:12:11"}, "protect": {"gain": "tmr"}},
        {},
    ],
)
def test_the_code_is_clean_and_stands_alone(options, tmp_path, require):
    require(shutil.which("cppcheck"), "cppcheck is absent")
    trimtab.export(TWO_RATES, tmp_path, name="kf", **options)
    assert "bit for bit" in call(
        "make", f"CFLAGS={' '.join(STRICT)} -O2 -fno-stack-protector", folder=tmp_path
    )
    symbols = [line.split()[-2:] for line in call("nm", tmp_path / "kf.o").splitlines()]
    assert {kind for kind, _ in symbols} <= set("TtRrU")
    assert {name for kind, name in symbols if kind == "U"} <= {"memcpy", "memset"}
    assert not call(*CPPCHECK, "kf.c", "kf_selftest.c", folder=tmp_path)


@pytest.mark.parametrize(("model", "longest"), [("cubesat", layout._LONGEST_PART), (COASTER, 12)])
def test_a_routine_in_parts_is_as_clean(model, longest, tmp_path, require, monkeypatch):
    require(shutil.which("cppcheck"), "cppcheck is absent")
    monkeypatch.setattr(layout, "_LONGEST_PART", longest)
    trimtab.export(
        model, tmp_path, name="kf", gains="computed", gate=3, protect={"estimate": "parity"}
    )
    assert "update_part_5" in (tmp_path / "kf.c").read_text()
    flags = [
        *STRICT,
        "-fsanitize=address,undefined",
        "-fno-sanitize-recover=all",
        "-DKF_FLIP_STRIDE=97",
    ]
    assert "bit for bit" in on_host(tmp_path, ["kf.c", "kf_selftest.c"], *flags)
    assert not call(*CPPCHECK, "kf.c", folder=tmp_path)


def test_no_choice_repeats_the_test_of_one_around_it(tmp_path, require):
    """Agee and Turner's update has such a pair for a state that nothing depends on."""
    require(shutil.which("cppcheck"), "cppcheck is absent")
    trimtab.export("landing", tmp_path, gains="computed", factored=True)
    assert not call(*CPPCHECK, "landing.c", folder=tmp_path)


def test_any_name_stays_text(tmp_path):
    states = ["*/ #error /*", "высота", "高度", "a b", "a_b", "A.b", "x??/\n\\", "\u202eint"]
    model = trimtab.Model.from_matrices(
        transition=0.5 * np.eye(8),
        observation=np.eye(8)[:3],
        process_noise=np.eye(8),
        measurement_noise=np.eye(3),
        initial_mean=np.zeros(8),
        initial_covariance=np.eye(8),
        states=states,
        sensors=["датчик */", "{{ 1 / 0 }}", "inputs[0] é" * 30],
        name="$(shell false) */",
    )
    found = trimtab.export(model, tmp_path, gains="computed")
    call("gcc", *EXACT, *STRICT, "-fsyntax-only", *found.files[1:3])
    assert found.name == "shell_false"
    assert "/* высота */" in found.files[0].read_text(encoding="utf-8")


def test_greek_letters_are_spelt_out():
    assert identifiers(["Δv", "v", "ω_x", "λ", "ток"]) == ["delta_v", "v", "omega_x", "lambda", "4"]


def test_the_users_files_are_never_replaced(tmp_path):
    (tmp_path / "Makefile").write_text("mine")
    assert trimtab.export("landing", tmp_path).files[-1].name == "landing.mk"
    trimtab.export("landing", tmp_path, protect="tmr")
    assert "tmr" in (tmp_path / "landing.h").read_text()
    with (tmp_path / "landing.c").open("a") as file:
        file.write("/* mine */\n")
    before = {one: one.read_bytes() for one in tmp_path.iterdir()}
    with pytest.raises(
        trimtab.TrimtabError, match=r"landing\.c: this file is your own, or has been edited"
    ):
        trimtab.export("landing", tmp_path)
    assert {one: one.read_bytes() for one in tmp_path.iterdir()} == before
    assert before[tmp_path / "Makefile"] == b"mine"


def test_a_noisy_input_may_not_reach_both_a_state_and_a_sensor(tmp_path):
    text = LANDING.replace('reads = "angle"', 'reads = "sin(angle) + push"')
    text = text.replace('next = "angle_rate"', 'next = "angle_rate + push"')
    with pytest.raises(trimtab.TrimtabError, match='input "push" reaches both'):
        trimtab.export(trimtab.Model.from_text(f"{text}[inputs.push]\nnoise = 0.1"), tmp_path)


def test_the_hash_follows_the_numbers_and_not_the_comments(tmp_path):
    texts = LANDING, LANDING + "# a remark\n", LANDING.replace("0.06\n", "0.07\n")
    first, same, other = (
        trimtab.export(trimtab.Model.from_text(one), tmp_path).hash for one in texts
    )
    assert first == same != other


def test_the_self_test_fails_when_the_code_is_wrong(tmp_path):
    source = trimtab.export("landing", tmp_path, protect="tmr").files[1]
    text = source.read_text()
    for old, new, message in [
        (
            "CORRECTED);\n    return (a & b) |",
            "CORRECTED);\n    return a |",
            "got past its protection",
        ),
        ("readings[0] - ", "readings[0] * 1.000001f - ", "not as expected"),
    ]:
        assert old in text
        source.write_text(text.replace(old, new))
        with pytest.raises(AssertionError, match=message):
            call("make", "-B", folder=tmp_path)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("landing --name 2fast", "cannot start a C identifier"),
        ("landing --name math", "a header of C's own"),
        ("landing --word signmag:8:7", 'with cells "gain"'),
        ("landing --word twos:8:6", "estimate.angle reaches"),
        ("landing --word gain=twos:4:2", "unstable even without upsets"),
        ("landing --mission 60", "it only serves"),
        ("landing --arithmetic integer", "fixed-point word"),
        ("landing --word twos:32:20 --gains computed --arithmetic integer", 'need gains "stored"'),
        ("landing --word float64 --arithmetic float32", "use float64"),
        ("landing --word readings=twos:16:8", "only in integer arithmetic"),
        ("landing --gains computed --protect gain=tmr", "never stored"),
        ("landing --protect ecc", '"secded"'),
        ("landing --factored", 'only gains "computed"'),
        ("landing --rate 1e-9", '"state" and its allowed "loss"'),
        ("landing --loss 0.1", 'give a "rate" too'),
        ("landing --rate 1e-9 --protect tmr", "one or the other"),
        ("cubesat --gains stored", 'use "computed"'),
        ("landing --verify", "no C compiler"),
    ],
)
def test_a_refusal_is_one_line_and_writes_nothing(line, message, tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    assert main(["export", *line.split(), "-o", str(tmp_path / "out")]) == 2
    (said,) = capsys.readouterr().err.splitlines()
    assert message in said
    assert not any(tmp_path.iterdir())
