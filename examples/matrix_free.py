"""Sharpen a blurred, saturated signal, with a Jacobian that is never stored.

The detector reads tanh of the signal's convolution with a kernel whose tails reach everywhere. So J
is dense, but an FFT multiplies by it, and `jac` returns those products as a `LinearOperator`.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator

import gnls

N = 4_000
SPECTRUM = np.exp(-4 * np.fft.rfftfreq(N))  # of a Lorentzian kernel, which is symmetric


def blur(signal):
    return np.fft.irfft(SPECTRUM * np.fft.rfft(signal.ravel()), N)


def residuals(signal, readings):
    return np.tanh(blur(signal)) - readings


def jacobian(signal, readings):
    slopes = 1 / np.cosh(blur(signal)) ** 2
    return LinearOperator(
        (N, N),
        matvec=lambda v: slopes * blur(v),
        rmatvec=lambda u: blur(slopes * u.ravel()),
        dtype=float,
    )


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    truth = rng.uniform(-1, 1, N // 50).repeat(50)
    readings = np.tanh(blur(truth)) + 1e-3 * rng.standard_normal(N)

    result = gnls.least_squares(residuals, np.zeros(N), jacobian, args=(readings,))
    print(result.message)
    print(f"{result.nit} steps of {result.method}, {result.nmatvec} products")

    # The noise level is known, so the covariance for unit noise is scaled by it.
    variance = result.covariance([N // 2], absolute_sigma=True)[0, 0]
    print(f"error over all points: {np.std(result.x - truth):.4f}")
    print(f"standard error of the middle one: {1e-3 * variance**0.5:.4f}")
