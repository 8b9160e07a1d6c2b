"""Each rule of differentiation, against numbers of high precision."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from trace_cases import X, peak, taped

from gnls.trace.derivatives import HURWITZ, RULES
from gnls.trace.graph import FADDEEVA, TIMES, WHERE
from gnls.trace.recording import record_curve

mp = pytest.importorskip("mpmath")

ANY, POSITIVE, UNIT = [-2.3, -0.4, 0.3, 1.7, 6.2], [0.03, 0.6, 1.7, 9.2], [-0.8, 0.1, 0.95]
WIDE = [-25.0, -3.0, 0.2, 13.0, 15.0, 300.0, 1e6]


def scaled(function, order, sign):
    return lambda u: function(order, u) * mp.exp(sign * abs(u))


def faddeeva(z):
    return mp.exp(-z * z) * mp.erfc(-1j * z)


def voigt(x, sigma, gamma):
    return faddeeva((x + 1j * gamma) / sigma / mp.sqrt(2)).real / sigma / mp.sqrt(2 * mp.pi)


OF_ONE = {
    **{
        getattr(np, name): (getattr(mp, name), ANY)
        for name in [
            "exp",
            "expm1",
            "sin",
            "cos",
            "tan",
            "sinh",
            "cosh",
            "tanh",
            "radians",
            "degrees",
            "sign",
            "floor",
            "ceil",
        ]
    },
    **{
        getattr(np, name): (getattr(mp, name), POSITIVE)
        for name in ["sqrt", "cbrt", "log", "log10", "log1p"]
    },
    **{
        getattr(special, name): (getattr(mp, name), ANY)
        for name in ["erf", "erfc", "erfi", "gamma", "expm1"]
    },
    np.positive: (lambda u: u, ANY),
    np.negative: (lambda u: -u, ANY),
    np.square: (lambda u: u * u, ANY),
    np.reciprocal: (lambda u: 1 / u, ANY),
    np.absolute: (abs, ANY),
    np.fabs: (abs, ANY),
    np.exp2: (lambda u: 2**u, ANY),
    np.log2: (lambda u: mp.log(u, 2), POSITIVE),
    np.arcsin: (mp.asin, UNIT),
    np.arccos: (mp.acos, UNIT),
    np.arctan: (mp.atan, ANY),
    np.arcsinh: (mp.asinh, ANY),
    np.arccosh: (mp.acosh, [1.01, 4.0]),
    np.arctanh: (mp.atanh, UNIT),
    np.deg2rad: (mp.radians, ANY),
    np.rad2deg: (mp.degrees, ANY),
    np.trunc: (lambda u: mp.mpf(int(u)), ANY),
    np.rint: (mp.nint, ANY),
    np.spacing: (lambda u: mp.mpf(np.spacing(float(u))), ANY),
    special.erfcx: (lambda u: faddeeva(1j * u).real, WIDE),
    special.dawsn: (lambda u: faddeeva(u).imag * mp.sqrt(mp.pi) / 2, WIDE),
    special.erfinv: (mp.erfinv, UNIT),
    special.ndtr: (mp.ncdf, ANY),
    special.log_ndtr: (lambda u: mp.log(mp.ncdf(u)), [-60.0, -3.0, 2.0]),
    special.expit: (mp.sigmoid, [-300.0, -1.0, 2.0, 40.0]),
    special.log_expit: (lambda u: mp.log(mp.sigmoid(u)), ANY),
    special.logit: (lambda u: mp.log(u / (1 - u)), [0.01, 0.7]),
    special.log1p: (mp.log1p, POSITIVE),
    special.exp10: (lambda u: 10**u, ANY),
    special.exp1: (mp.e1, POSITIVE),
    special.expi: (mp.ei, ANY),
    special.gammaln: (mp.loggamma, POSITIVE),
    special.loggamma: (mp.loggamma, POSITIVE),
    special.psi: (mp.digamma, ANY),
}
BESSEL = {"j": mp.besselj, "y": mp.bessely, "i": mp.besseli, "k": mp.besselk}
for letter, bessel in BESSEL.items():
    for order in 0, 1:
        points = [*ANY, 0.0][: 5 + order] if letter in "ji" else POSITIVE
        OF_ONE[getattr(special, f"{letter}{order}")] = scaled(bessel, order, 0), points
        if letter in "ik":
            sign = 1 if letter == "k" else -1
            OF_ONE[getattr(special, f"{letter}{order}e")] = scaled(bessel, order, sign), points
OF_AN_ORDER = {
    **{getattr(special, f"{letter}v"): (bessel, 1.5) for letter, bessel in BESSEL.items()},
    special.yn: (mp.bessely, 2.0),
    special.kn: (mp.besselk, 2.0),
    special.ive: (lambda v, u: scaled(mp.besseli, v, -1)(u), 1.5),
    special.kve: (lambda v, u: scaled(mp.besselk, v, 1)(u), 1.5),
    HURWITZ: (mp.zeta, 2.0),
}
OF_TWO = {
    np.add: lambda a, b: a + b,
    np.subtract: lambda a, b: a - b,
    np.multiply: lambda a, b: a * b,
    np.divide: lambda a, b: a / b,
    np.power: mp.power,
    np.float_power: mp.power,
    np.remainder: lambda a, b: a - b * mp.floor(a / b),
    np.fmod: lambda a, b: a - b * int(a / b),
    np.floor_divide: lambda a, b: mp.floor(a / b),
    np.maximum: max,
    np.fmax: max,
    np.minimum: min,
    np.fmin: min,
    np.hypot: mp.hypot,
    np.arctan2: mp.atan2,
    np.logaddexp: lambda a, b: mp.log(mp.exp(a) + mp.exp(b)),
    np.logaddexp2: lambda a, b: mp.log(2**a + 2**b, 2),
    np.copysign: lambda a, b: abs(a) * mp.sign(b),
    np.heaviside: lambda a, b: mp.mpf(a > 0),
    np.nextafter: lambda a, b: a,
    np.less: lambda a, b: mp.mpf(a < b),
    np.less_equal: lambda a, b: mp.mpf(a <= b),
    np.equal: lambda a, b: mp.mpf(a == b),
    np.not_equal: lambda a, b: mp.mpf(a != b),
    special.xlogy: lambda a, b: a * mp.log(abs(b)),
    special.xlog1py: lambda a, b: a * mp.log1p(abs(b)),
}


def exact_slopes(function, point):
    with mp.workdps(60):
        moves, point = mp.eye(len(point)) * mp.mpf("1e-20"), mp.matrix(point)
        return [
            float(
                mp.re(function(*(point + moves[:, j])) - function(*(point - moves[:, j]))) / 2e-20
            )
            for j in range(len(point))
        ]


def assert_rule(model, function, point, tolerance=1e-12):
    """Test a model that takes a vector of ones, on vectors and on numbers."""
    expected = exact_slopes(function, point)
    for ones in np.ones(9), np.ones(1):
        values, slopes = taped(model, ones, point)
        assert_array_equal(values, model(ones, *point))
        assert_allclose(slopes, np.tile(expected, (len(ones), 1)), tolerance, 1e-19)


def test_every_rule_is_tested():
    assert RULES.keys() - {*OF_ONE, *OF_AN_ORDER, *OF_TWO} == {
        special.voigt_profile,
        *(WHERE, TIMES, FADDEEVA),  # by the tests of branches and of reaches
    }


@pytest.mark.parametrize("ufunc", OF_ONE, ids=lambda ufunc: ufunc.__name__)
def test_functions_of_one_argument(ufunc):
    function, points = OF_ONE[ufunc]
    for point in points:
        assert_rule(lambda x, a: ufunc(a * x), function, [point])


@pytest.mark.parametrize("ufunc", OF_AN_ORDER, ids=lambda ufunc: ufunc.__name__)
def test_functions_of_an_order(ufunc):
    function, order = OF_AN_ORDER[ufunc]
    # `zeta` itself is no ufunc, and is reached only as the derivative of `psi`.
    if ufunc is HURWITZ:
        reaches, tape = (
            np.zeros(1),
            record_curve(lambda x, a: special.psi(a), X, [1.5], None, None, True).tape(),
        )
        tape.linearization(np.array([1.5]), tape(np.array([1.5])), reaches, True)
        assert_allclose(reaches, float(-mp.psi(1, 1.5) / mp.psi(2, 1.5)))
        return
    for point in POSITIVE:
        assert_rule(lambda x, a: ufunc(order, a * x), lambda u: function(order, u), [point])


@pytest.mark.parametrize("ufunc", OF_TWO, ids=lambda ufunc: ufunc.__name__)
def test_functions_of_two_arguments(ufunc):
    signed = ufunc not in (np.power, np.float_power, special.xlogy, special.xlog1py)
    for point in [[2.3, 0.7], [0.4, 1.9], *[[-2.3, 0.7], [2.3, -0.7]] * signed]:
        assert_rule(lambda x, a, b: ufunc(a * x, b * x), OF_TWO[ufunc], point)
        assert_rule(lambda x, a, b: ufunc(a, b * x), OF_TWO[ufunc], point)


@pytest.mark.parametrize("x", [0.0, -1.3, 7.0, 19.0, 21.0, 1e3, -1e6])
@pytest.mark.parametrize(("sigma", "gamma"), [(1.0, 0.3), (1.0, 1e-3), (0.01, 2.0)])
def test_the_voigt_profile(x, sigma, gamma):
    def model(ones, x, sigma, gamma):
        return special.voigt_profile(x * ones, sigma, gamma)

    expected = np.array(exact_slopes(voigt, [x, sigma, gamma]))
    found = taped(model, np.ones(70), [x, sigma, gamma])[1]
    assert_allclose(found, np.tile(expected, (70, 1)), 1e-8, 1e-13 * abs(expected).max())


@pytest.mark.parametrize(
    ("model", "values", "expected"),
    [
        (lambda x, b: x**b, [0.5], [0, 0, 2 * np.log(4)]),
        (lambda x, a: np.sqrt(a * x), [1.0], [0, 0.5, 1]),
        (lambda x, k: (x / k) ** 0.3, [1.0], [0, -0.3, -0.3 * 4**0.3]),
        (lambda x, a: np.where(x > 2, np.log(a * x - 2), a), [1.0], [1, 1, 2]),
        (lambda x, k: 1 / (1 + np.exp(k * x)), [1e3], [0, 0, 0]),
        (lambda x, a: abs(a) * x, [0.0], [0, 1, 4]),
        (lambda x, a: np.maximum(0, a * x), [0.0], [0, 0.5, 2]),
    ],
)
def test_limits_are_not_nan(model, values, expected):
    assert_allclose(taped(model, np.array([0.0, 1, 4]), values)[1].ravel(), expected, 1e-14)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_infinite_slope_becomes_a_difference_from_inside_the_domain(sign):
    slopes = taped(lambda x, a, b: np.sqrt(sign * a) * x + b, X, [0, 1])[1]
    assert_allclose(slopes[:, 0] / abs(slopes[-1, 0]), sign * X / X[-1], atol=1e-9)
    assert_array_equal(slopes[:, 1], 1)


@pytest.mark.parametrize(
    "model", [peak, lambda x, a, b, c, d: a * special.voigt_profile(x - b, c, d)]
)
def test_a_reach_is_the_slope_over_the_bend(model):
    point, reaches = np.array([3.0, 0.4, 0.9, 0.5]), np.zeros(4)
    recording = record_curve(model, X, point, None, None, True)
    tape = recording.tape()
    slopes = tape.linearization(point, tape(point), reaches, True)
    for j, move in enumerate(1e-4 * np.eye(4)):
        bend = (model(X, *point + move) + model(X, *point - move) - 2 * model(X, *point)) / 1e-8
        assert_allclose(
            1 / reaches[j], np.linalg.norm(bend) / np.linalg.norm(slopes[j]), 1e-5, 1e-6
        )
    assert recording.linear == tuple(np.flatnonzero(np.isinf(reaches)))


def test_parameters_are_linear_only_if_they_are_so_together():
    recording = record_curve(lambda x, a, b, c: a * b * x + c, X, np.ones(3), None, None, True)
    assert recording.linear == (0, 2)


@pytest.mark.parametrize(
    "model",
    [
        lambda x, edge, height, slope: height * (x > edge) + slope * (x - edge),
        lambda x, edge, height, slope: np.floor(x - edge) + edge + height + slope * x,
    ],
)
def test_a_parameter_that_places_a_jump_is_not_linear(model):
    start = np.array([X.min(), 2.0, 3.0])
    linear = record_curve(model, X, start, None, None, True).linear
    assert linear == (1, 2)
    move = np.isin(range(3), linear) * 0.37 * np.ptp(X)
    ends = model(X, *start) + model(X, *start + 2 * move)
    assert_allclose(ends / 2, model(X, *start + move), atol=1e-12)
