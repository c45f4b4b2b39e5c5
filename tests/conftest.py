import os
import shutil
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")

FLIGHTS = Path(os.environ.get("TRIMTAB_FLIGHTS", Path(__file__).parents[2] / "shared" / "flights"))
CORPUS = Path(os.environ.get("TRIMTAB_CORPUS", FLIGHTS.parent / "corpus"))
LONGEST = ("vehicle", "estimation", "studies", "memory", "detection", "monitor", "report", "feeds")

# For each mark of a platform: whether this is one, and what a test with that mark needs.
PLATFORMS = {
    "posix": (os.name == "posix", "needs POSIX signals, terminals, pipes, links or file names"),
    "linux": (sys.platform == "linux", "needs Linux's /proc or /dev/full"),
}


def pytest_configure(config):
    for mark, (_, need) in PLATFORMS.items():
        config.addinivalue_line("markers", f"{mark}: {need}")


def pytest_itemcollected(item):
    for mark, (here, need) in PLATFORMS.items():
        if item.get_closest_marker(mark) and not here:
            item.add_marker(pytest.mark.skip(reason=need))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Each folder stays in one process, so that its kernels are compiled once. Long ones lead."""
    for item in items:
        item.add_marker(pytest.mark.xdist_group(item.path.parent.name))
    places = {name: place for place, name in enumerate(LONGEST)}
    items.sort(key=lambda item: places.get(item.path.parent.name, len(places)))


@pytest.fixture(scope="session")
def require():
    """Skip for want of something, unless TRIMTAB_NO_SKIPS says that everything must run."""

    def check(present, reason):
        if not present:
            (pytest.fail if os.environ.get("TRIMTAB_NO_SKIPS") else pytest.skip)(reason)

    return check


@pytest.fixture(scope="session")
def gcc(require):
    """For a test that compiles exported C, which `--verify` does with `cc`."""
    require(shutil.which("gcc") and shutil.which("cc"), "gcc is absent")


@pytest.fixture(scope="session")
def flights(require):
    """The folder of real flight logs."""
    require(
        FLIGHTS.is_dir(), "the real flight logs are absent; set TRIMTAB_FLIGHTS to their folder"
    )
    return FLIGHTS


@pytest.fixture(scope="session")
def corpus(require):
    """The folder of the labelled corpus."""
    require(CORPUS.is_dir(), "the corpus is absent; set TRIMTAB_CORPUS to its folder")
    return CORPUS
