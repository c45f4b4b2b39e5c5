import pytest

from tests.control.rigs import CART
from trimtab.studies import campaign

HEAD = """
format = 1
model = "cart.toml"
duration = {duration}
runs = {runs}
{top}
[weights]
position = 4
speed = 1
front = 0.5
rear = 0.5
[bounds]
position = 1.5
"""


@pytest.fixture
def small_batches(monkeypatch):
    """Cut a short study into many batches, as a long one is."""
    monkeypatch.setattr(campaign, "_SMALLEST_BATCH", 2000)


@pytest.fixture
def study(tmp_path):
    """Write a study of the cart, with these further tables, and return its path."""

    def write(tables="", *, model=CART, duration=10, runs=20, top=""):
        (tmp_path / "cart.toml").write_text(model, encoding="utf-8")
        path = tmp_path / "study.toml"
        head = HEAD.format(duration=duration, runs=runs, top=top)
        path.write_text(head + tables, encoding="utf-8")
        return path

    return write
