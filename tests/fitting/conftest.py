"""A noisy decay that most of the tests fit."""

import numpy as np
import pytest


@pytest.fixture
def data():
    x = np.linspace(0, 5, 30)
    return x, 3 * np.exp(-0.8 * x) + 0.5 + 0.05 * np.random.default_rng(0).standard_normal(30)
