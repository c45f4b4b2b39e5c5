"""These pages need the closed loop's kernels, so their examples run beside its tests."""

import pytest

from tests import test_manual


@pytest.mark.parametrize("page", ["control", "stress"])
def test_the_examples_run(page, tmp_path, monkeypatch):
    test_manual.test_the_examples_run_and_their_assertions_hold(page, tmp_path, monkeypatch)
