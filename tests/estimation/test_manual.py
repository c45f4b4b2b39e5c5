import re
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize("page", ["estimation.md", "criteria.md"])
def test_the_examples_run_and_their_assertions_hold(page):
    text = (DOCS / page).read_text(encoding="utf-8")
    examples = "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
    assert "assert " in examples
    exec(compile(examples, page, "exec"), {})
