"""Plug a step method of your own into gnls.

This one takes the better of two steps, each shortened to fit the region: Newton's and the steepest
descent's. Scaling, bounds, losses and stopping then work as they do for the built-in methods.
"""

import numpy as np

import gnls
from gnls.subproblems import Step, StepMethod, Subproblem


class NewtonOrCauchy(StepMethod):
    """The first phase, which runs once at each point."""

    name = "newton-or-cauchy"

    def prepare(self, hessian, gradient, accuracy, multiplier=0.0):
        directions = [-gradient]
        if hessian.can_factor() and hessian.factor(0.0):  # so B is positive definite
            directions.append(hessian.solve(-gradient, 0.0))
        return Rays(hessian, gradient, directions)


class Rays(Subproblem):
    """The second phase, which runs for each radius and needs no further work with B."""

    def __init__(self, hessian, gradient, directions):
        units = [each / np.linalg.norm(each) for each in directions if each.any()]
        self._rays = [(unit, gradient @ unit, hessian.curvature(unit)) for unit in units]
        self._size = hessian.size

    def step(self, radius):
        best = Step(np.zeros(self._size), value=0.0, multiplier=0.0, on_boundary=False, norm=0.0)
        for unit, slope, curvature in self._rays:
            length = min(radius, -slope / curvature) if curvature > 0 else radius
            value = length * (slope + length * curvature / 2)
            if value < best.value:
                multiplier = max(0.0, -slope / radius - curvature)
                best = Step(length * unit, value, multiplier, length == radius, length)
        return best


def rosenbrock(x):
    return [10 * (x[1] - x[0] ** 2), 1 - x[0]]


if __name__ == "__main__":
    method = NewtonOrCauchy()

    step = gnls.solve_subproblem([[2.0, 0.0], [0.0, 8.0]], [2.0, 8.0], 5.0, method)
    print("one step:     ", step.vector.round(6))

    fitted = gnls.least_squares(rosenbrock, [-1.2, 1.0], method=method)
    print("least_squares:", fitted.x.round(6), f"in {fitted.nit} steps of {fitted.method}")

    lowest = gnls.minimize(lambda x: np.cosh(x - [1, 2]).sum(), [0.0, 0.0], method=method)
    print("minimize:     ", lowest.x.round(6), f"in {lowest.nit} steps")
