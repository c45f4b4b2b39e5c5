import pytest

from trimtab.logs import read_log


@pytest.fixture
def read(tmp_path):
    """Read these bytes, or this text in UTF-8, as a file."""

    def read_content(content, name="data"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_log(path)

    return read_content
