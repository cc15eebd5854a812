import numpy as np
import pytest
import scipy.sparse as sp

from smplcp import InputError

M = np.array([[4.5, -1.25, 0.0], [-2.0, 1500.0, 0.125], [0.0, -0.75, 3.0]])
Q = np.array([-1.5, 2.25, -3.0])


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else np.asarray(matrix)


def assert_same(actual, expected):
    """Bit for bit, so that the sign of a zero counts too."""
    actual, expected = dense(actual), dense(expected).astype(float)
    assert actual.shape == expected.shape
    assert actual.tobytes() == expected.tobytes()


def refusal(function, path, *arguments, **options):
    """The message with which a file is refused, after the file's name."""
    with pytest.raises(InputError) as caught:
        function(path, *arguments, **options)
    message = str(caught.value)
    assert "\n" not in message
    assert message.startswith(str(path.parent))
    return message.removeprefix(str(path))
