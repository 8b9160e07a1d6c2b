"""A few wild points drag a plain fit away. A robust loss all but ignores them."""

import matplotlib.pyplot as plt
import numpy as np

import gnls
from gnls.models import Constant, Exponential

rng = np.random.default_rng(0)
model = Exponential() + Constant()
t = np.linspace(0, 10, 80)
y = model(t, amplitude=5, rate=0.6, offset=1) + 0.1 * rng.standard_normal(t.size)
y[rng.choice(t.size, 8, replace=False)] += rng.uniform(2, 5, 8)

plain = gnls.fit(model, t, y)
# `f_scale` is the size of residual at which the loss sets in: about twice the noise.
robust = gnls.fit(model, t, y, loss="cauchy", f_scale=0.2)
print("The truth is amplitude 5, rate 0.6 and offset 1.", plain, robust, sep="\n\n")

figure, axes = plt.subplots(1, 2, sharey=True, figsize=(10, 4), layout="constrained")
plain.plot(axes[0], xlabel="t").set_title("least squares")
robust.plot(axes[1], xlabel="t").set_title("Cauchy loss")
figure.savefig("outliers.png")
