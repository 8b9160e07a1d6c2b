"""Ready-made models for `gnls.fit`, which have exact derivatives and find their own starts.

======================  =============================================================
`Constant`              ``offset``
`Linear`                ``slope * x + intercept``
`Polynomial`            ``c0 + c1 * x + c2 * x**2 + ...``
`Gaussian`              ``height * exp(-((x - center) / sigma)**2 / 2)``
`Lorentzian`            ``height / (1 + ((x - center) / gamma)**2)``
`Voigt`                 their convolution, with ``height, center, sigma, gamma``
`Exponential`           ``amplitude * exp(-rate * x)``
`PowerLaw`              ``amplitude * x**exponent``
`Logistic`              ``height / (1 + exp(-rate * (x - center)))``
`Sine`                  ``amplitude * sin(2 * pi * frequency * x + phase)``
`Function`              your own ``f(x, a, b, ...)``
======================  =============================================================

They combine with ``+`` and ``*``. A prefix keeps the parameters of two of a kind apart.

>>> (Gaussian("a_") + Constant()).names
('a_height', 'a_center', 'a_sigma', 'offset')
"""

from .function import Function
from .model import Model
from .peaks import Gaussian, Lorentzian, Voigt
from .polynomials import Constant, Linear, Polynomial
from .trends import Exponential, Logistic, PowerLaw
from .waves import Sine

__all__ = [
    "Constant",
    "Exponential",
    "Function",
    "Gaussian",
    "Linear",
    "Logistic",
    "Lorentzian",
    "Model",
    "Polynomial",
    "PowerLaw",
    "Sine",
    "Voigt",
]
