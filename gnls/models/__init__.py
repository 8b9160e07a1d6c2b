"""Ready-made models for `gnls.fit`, which have exact derivatives and find their own starts.

======================  =============================================================
`Constant`              ``offset``
`Linear`                ``slope * x + intercept``
`Polynomial`            ``c0 + c1 * x + c2 * x**2 + ...``
`Gaussian`              ``height * exp(-((x - center) / sigma)**2 / 2)``
`Lorentzian`            ``height / (1 + ((x - center) / gamma)**2)``
`Voigt`                 their convolution, with ``height, center, sigma, gamma``
`PseudoVoigt`           their mixture, with ``height, center, fwhm, fraction``
`TailedGaussian`        a Gaussian with an exponential tail on either side or both
`Gaussian2D`            a spot in an image
`Exponential`           ``amplitude * exp(-rate * x)``
`StretchedExponential`  ``amplitude * exp(-(rate * x)**exponent)``
`PowerLaw`              ``amplitude * x**exponent``
`Logistic`              ``height / (1 + exp(-rate * (x - center)))``
`Step`                  ``height * (1 + erf((x - center) / (√2 sigma))) / 2``
`Hill`                  ``height / (1 + (midpoint / x)**exponent)``
`MichaelisMenten`       ``vmax * x / (km + x)``
`Sine`                  ``amplitude * sin(2 * pi * frequency * x + phase)``
`DampedSine`            that times ``exp(-rate * x)``
`Convolved`             any model, blurred by a measured or modelled resolution
`Function`              your own ``f(x, a, b, ...)``
======================  =============================================================

They combine with ``+`` and ``*``. A prefix keeps the parameters of two of a kind apart.

>>> (Gaussian("a_") + Constant()).names
('a_height', 'a_center', 'a_sigma', 'offset')
"""

from .convolution import Convolved
from .function import Function
from .images import Gaussian2D
from .model import Model
from .peaks import Gaussian, Lorentzian, PseudoVoigt, TailedGaussian, Voigt
from .polynomials import Constant, Linear, Polynomial
from .trends import (
    Exponential,
    Hill,
    Logistic,
    MichaelisMenten,
    PowerLaw,
    Step,
    StretchedExponential,
)
from .waves import DampedSine, Sine

__all__ = [
    "Constant",
    "Convolved",
    "DampedSine",
    "Exponential",
    "Function",
    "Gaussian",
    "Gaussian2D",
    "Hill",
    "Linear",
    "Logistic",
    "Lorentzian",
    "MichaelisMenten",
    "Model",
    "Polynomial",
    "PowerLaw",
    "PseudoVoigt",
    "Sine",
    "Step",
    "StretchedExponential",
    "TailedGaussian",
    "Voigt",
]
