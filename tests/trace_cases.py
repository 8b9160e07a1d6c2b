"""Shared by the tests of tracing."""

import numpy as np

from gnls.trace.recording import record_curve

X = np.linspace(-2, 3, 21)


def taped(model, x, values):
    """Return the values and the Jacobian that a tape gives."""
    values = np.array(values, float)
    with np.errstate(all="ignore"):
        tape = record_curve(model, x, values, None, None, True).tape()
    return tape(values), tape.slopes(values[None])[0].T


def by_differences(model, x, values, step=1e-4):
    """Return a Jacobian by differences of the fourth order."""

    def change(move):
        return np.ravel(model(x.copy(), *(values + move))) - np.ravel(
            model(x.copy(), *(values - move))
        )

    moves = step * np.eye(len(values))
    return np.transpose([(8 * change(move) - change(2 * move)) / (12 * step) for move in moves])


def peak(x, height, centre, width, floor):
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2) + floor


TRUTH, START = np.array([3.0, 0.4, 0.9, 0.5]), np.array([2.0, 0.1, 1.2, 0.2])
Y = peak(X, *TRUTH) + 0.05 * np.random.default_rng(0).standard_normal(len(X))
