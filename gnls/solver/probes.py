"""The point at which a run would end, and the values of F around it."""

from functools import cached_property
from math import isfinite
from typing import NamedTuple

import numpy as np

from ..linalg._operator import absolute_dot, norm
from ..linalg.arrays import Vector
from ..problem.noise import measure_precision


class OutOfEvaluations(Exception):
    pass


class Point(NamedTuple):
    x: Vector
    cost: float
    values: Vector
    fall: float


class Newton(NamedTuple):
    step: Vector
    decrease: float


class Model:
    def __init__(self, model):
        self.m = model
        x, cost, values, self.loss = model.position()
        self.point = Point(x, cost, values, 0.0)
        self.gradient = model.gradients()[0]
        self.free, self.norms, self.reaches = model.variables()
        self.size, self.least_cost = model.size, model.least_cost
        self.noise, self.terms, self.flat_directions = (
            model.noise_along,
            model.terms,
            model.null_space,
        )

    def newton(self):
        return Newton(*self.m.undamped_step())

    def gains(self):
        return np.where(self.gradient == 0, 0.0, 0.5 * (self.gradient / self.norms) ** 2)

    @cached_property
    def errors(self):
        return self.m.slope_errors()

    def slope_error(self, d):
        return absolute_dot(self.errors, d)

    def step_against(self, gradient):
        if self.least_cost < 0:
            return -gradient / self.norms**2
        step = self.m.jacobians()[1].newton(gradient)
        return step if self.free is None else np.where(self.free, step, 0.0)

    def mispredicts(self, one, other):
        if self.least_cost < 0:
            return False
        change = one.values - other.values
        miss = norm(change - self.m.jacobians()[0].matvec(one.x - other.x))
        if not miss > 0.01 * norm(change) > 0:
            return False
        bend = norm(one.values + other.values - 2 * self.point.values)  # or a kink, or noise
        return miss > 10 * (bend + self.m.rounding)


class Objective:
    def __init__(self, minimizer, residuals, derivatives):
        self.mz, self.res, self.der = minimizer, residuals, derivatives
        self.box = minimizer.model.work.box
        self.max_evaluations = minimizer.most_evaluations
        self.takes_derivatives_on_trust = minimizer.checks

    @property
    def evaluations(self):
        return self.mz.evaluations

    def evaluate(self, x):
        if self.evaluations >= self.max_evaluations:
            raise OutOfEvaluations
        values = self.res(x)
        fall = self.mz.decrease_at(x, values)
        return Point(x, self.mz.model.position()[1] - fall, values, fall)

    def decrease(self, here, point):
        return point.fall

    def first_norm(self):
        return norm(self.res.first)

    def stretch(self):
        return self.der.stretch()

    def gradient_at(self, point):
        model = self.mz.model
        if model.least_cost < 0:
            return None
        self.mz.jacobians += 1
        f, loss = point.values, model.work.loss
        g = model.storage.wrap(*self.der.at(point.x, f, True)).rmatvec(
            f if loss is None else f * loss.derivatives(f).slope
        )
        return g if isfinite(norm(g)) else None

    def measure_noise(self, model, spacings):
        x, values = model.point.x, model.point.values
        precision = measure_precision(
            lambda near: self.evaluate(near).values, x, values, model.terms(), spacings, self.box
        )
        found = None if precision == np.inf else self.res.raise_precision(precision)
        self.mz.model.precision = self.res.precision
        return found
