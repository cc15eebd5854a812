import pytest


@pytest.fixture
def write(tmp_path):
    """Make a file from text or bytes."""

    def make(content, name="file.txt"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return make
