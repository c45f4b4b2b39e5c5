"""Every example in the manual runs, and its links lead somewhere. `pages.py` has the rules."""

import re

import pytest

from tests import pages
from tests.pages import ROOT, Block

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These come last in a run, when the kernels are on disk, so any process may take any page.
EACH_PAGE = pytest.mark.parametrize(
    "page",
    [pytest.param(one, id=one.stem, marks=pytest.mark.xdist_group(one.stem)) for one in PAGES],
)


@pytest.fixture
def reader(tmp_path, monkeypatch, capsys, request):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("COLUMNS", raising=False)

    def printed():
        out, err = capsys.readouterr()
        request.node.add_report_section("call", "standard error", err)
        return out

    return pages.Reader(printed, request.getfixturevalue)


@EACH_PAGE
def test_the_examples_run_and_print_what_is_shown(page, reader):
    blocks = pages.blocks(page)
    for block in blocks:
        try:
            reader.follow(block)
        except Exception as error:
            error.add_note(f"In the block at {page.name}:{block.line}")
            raise
    python = "".join(one.text for one in blocks if one.language == "python")
    assert "assert " in python or not python


@EACH_PAGE
def test_the_commands_in_the_prose_exist(page):
    prose = pages.prose(page)
    assert not re.search(r"```|~~~|^ {4,}(trimtab|import|python) ", prose, re.MULTILINE)
    for line in re.findall(r"`((?:trimtab|python|pytest|make|sh) [^`]*)`", prose):
        pages.check(line)


@pytest.mark.parametrize(
    ("language", "text"),
    [
        ("json", "{}"),
        ("toml", "format = 1"),
        ("sh", "ls"),
        ("dockerfile", "RUN pip install . && trimtab compile --cpus host"),
        ("sh", "make tset"),
        ("sh", "trimtab cost absent.toml"),
        ("sh", "trimtab monitor udp:14550 --jsn"),
        ("sh", "python -m benchmarks.loop --round 1"),
        ("", "trimtab sensitivity MODEL [--json]"),
        ("", "$ trimtab cost ins\nMultiplications 315 24"),
        ("text", "Nothing has printed this."),
    ],
)
def test_a_block_that_is_wrong_or_would_not_be_run_fails(reader, language, text):
    with pytest.raises(AssertionError):
        reader.follow(Block(1, language, text))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", pages.prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings}


def assert_leads_somewhere(target, anchor):
    assert target.exists(), target
    assert not anchor or anchor in anchors(target), f"{target}#{anchor}"


def links(page):
    found = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", pages.prose(page))
    return [(page.parent / name if name else page, anchor) for name, anchor in found]


@EACH_PAGE
def test_every_link_leads_somewhere(page):
    for target, anchor in links(page):
        assert_leads_somewhere(target, anchor)


def test_every_page_that_the_code_names_exists():
    folders = (ROOT / name for name in ("src", "benchmarks", "examples", "tests"))
    files = (one for folder in folders for one in folder.rglob("*"))
    texts = (one.read_text("utf-8") for one in files if one.suffix in (".py", ".toml", ".html"))
    named = {one for text in texts for one in re.findall(r"(docs/[\w-]+\.md)#?([\w-]*)", text)}
    assert named
    for name, anchor in named:
        assert_leads_somewhere(ROOT / name, anchor)


@pytest.mark.parametrize("index", [ROOT / "README.md", ROOT / "docs" / "index.md"])
def test_every_page_is_listed(index):
    assert set(PAGES[1:]) - {index, *(target for target, _ in links(index))} == set()
