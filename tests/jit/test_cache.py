"""The cache of compiled code, on a kernel that is quick to compile."""

import ast
import runpy
import tempfile
from pathlib import Path

import numba
import pytest

from trimtab.jit import cache, folders, processors
from trimtab.jit import digest as sources


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Gives the kernel as a new process would find it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    file = tmp_path / "half.py"
    file.write_text(
        "from trimtab.jit.compile import kernel\n@kernel\ndef half(x):\n    return x // 2\n"
    )
    return lambda: runpy.run_path(str(file), run_name="builtins")["half"]


def hits(kernel):
    return sum(kernel.stats.cache_hits.values())


def test_an_entry_is_written_without_reading_or_touching_any_other(start, tmp_path):
    """So two processes that compile at once have nothing to lose to each other."""
    written = []
    for value in (7, 7.0):
        start()(value)
        (file,) = (one for one in (tmp_path / "cache").rglob("*") if one.is_file())
        written.append((file, file.read_bytes()))
        file.unlink()
    for file, content in written:
        file.write_bytes(content)
    later = start()
    assert [repr(later(9)), repr(later(9.0))] == ["4", "4.0"]
    assert hits(later) == 2


@pytest.mark.parametrize(
    "damage",
    [lambda old: b"", lambda old: old[:-100], lambda old: old[:900] + b"\xff" * 8 + old[908:]],
    ids=["empty", "cut", "overwritten"],
)
def test_a_damaged_entry_is_compiled_again_and_replaced(start, tmp_path, damage):
    start()(7)
    (file,) = tmp_path.rglob("*.nbc")
    file.write_bytes(damage(file.read_bytes()))
    second, third = start(), start()
    assert (second(9), hits(second), third(9), hits(third)) == (4, 0, 4, 1)


def test_a_disk_that_is_full_costs_only_the_cache(start, tmp_path, monkeypatch):
    def refuse(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(cache, "atomic_write", refuse)
    assert start()(7) == 3
    assert not list(tmp_path.rglob("*.nbc"))


def test_a_folder_that_cannot_be_written_is_read_and_the_next_one_added_to(
    start, tmp_path, monkeypatch
):
    start()(7)
    monkeypatch.setattr(folders, "_BESIDE_PACKAGE", tmp_path / "next")
    writable = folders.is_writable
    for module in (cache, folders):  # Modes do not bind root, so the refusal is made here.
        monkeypatch.setattr(module, "is_writable", lambda one: one.name == "next" and writable(one))
    second, third = start(), start()
    assert (second(9), hits(second), second(9.0), hits(second)) == (4, 1, 4.0, 1)
    assert (third(9), third(9.0), hits(third)) == (4, 4.0, 2)
    assert [len(list((tmp_path / one).rglob("*.nbc"))) for one in ("cache", "next")] == [1, 1]


def test_a_processor_takes_only_code_whose_instructions_it_has():
    def levels(name, features=""):
        return [one.name for one in processors.portable(processors.Processor("", name, features))]

    nehalem = "+cx16,+popcnt,+sahf,+sse3,+sse4.1,+sse4.2,+ssse3"
    haswell = f"{nehalem},+avx,+avx2,+bmi,+bmi2,+f16c,+fma,+lzcnt,+movbe,+xsave,-avx512f"
    assert levels("haswell", haswell) == levels("x86-64-v3") == ["x86-64-v3", *levels("x86-64-v2")]
    assert levels("haswell", haswell.replace("+fma", "-fma")) == ["x86-64-v2", "generic"]
    assert levels("neoverse-n1", "+neon,+crc") == levels("unknown") == ["generic"]


def test_entries_are_named_after_every_module_that_python_imports_for_them():
    """The names come from a reading of the text, which is held to Python's own parser here."""
    root = Path(sources.__file__).parents[2]
    for file in (root / "trimtab").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(file.read_text(encoding="utf-8"))))
        names = [one.name for node in nodes if isinstance(node, ast.Import) for one in node.names]
        for node in (one for one in nodes if isinstance(one, ast.ImportFrom)):
            assert node.level == 0
            names += [node.module, *(f"{node.module}.{one.name}" for one in node.names)]
        ours = (root / f"{name.replace('.', '/')}.py" for name in names if "trimtab." in name)
        assert sources._imports(file) == {one for one in ours if one.is_file()}, file


def test_an_edit_to_a_remote_callee_renames_the_entry_and_one_elsewhere_does_not(
    tmp_path, monkeypatch
):
    def digest(**changes):
        monkeypatch.setattr(sources, "_FOLDER", folder := Path(tempfile.mkdtemp(dir=tmp_path)))
        texts = {"a": "from trimtab import b", "b": "from trimtab.c import x"}
        for name, text in (texts | {"c": "x = 1", "d": "y = 1"} | changes).items():
            (folder / f"{name}.py").write_text(text)
        return sources.digest(folder / "a.py")

    assert digest(c="x = 2") != digest() == digest(d="y = 2")
