"""What the tests in `pitfalls` share."""

import warnings

import numpy as np
from numpy.testing import assert_allclose

T = np.linspace(0, 6, 25)


def decay(t, amplitude, rate):
    return amplitude * np.exp(-rate * t)


def errors(fit):
    return np.sqrt(np.diag(fit[1]))


def right_or_objects(call, want, rtol):
    """The call must give `want`, or else raise or warn: anything but a silent wrong answer."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            got = call()
        except (ValueError, RuntimeError):
            return
    if not caught:
        assert_allclose(got, want, rtol=rtol)
