import numpy as np
import pytest
from click.testing import CliRunner

from smplcp.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a command in a folder that holds a problem whose solution is z = (0.5, 0)."""
    monkeypatch.chdir(tmp_path)
    np.savetxt("M.txt", [[2, -1], [-1, 2]])
    np.savetxt("q.txt", [-1, 1])

    def invoke(command, code=0):
        words = command.split() if isinstance(command, str) else [str(word) for word in command]
        result = CliRunner().invoke(main, words, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return invoke
