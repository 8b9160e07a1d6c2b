"""The rate constants of the reactions A ⇌ B → C, from the concentrations of all three species."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import odeint

import gnls


def concentrations(t, forward, back, onward, initial=1.0):
    """Return a row for each species."""

    def change(state, _):
        a, b, _ = state
        return [back * b - forward * a, forward * a - (back + onward) * b, onward * b]

    # Tight tolerances keep the integrator's error out of the derivatives.
    return odeint(change, [initial, 0, 0], np.r_[0, t], rtol=1e-10, atol=1e-12)[1:].T


rng = np.random.default_rng(0)
t = np.linspace(0.5, 12, 20)
measured = concentrations(t, 0.9, 0.3, 0.4) + 0.02 * rng.standard_normal((3, t.size))
measured[1, 7] = np.nan  # a lost sample

rates = ("forward", "back", "onward")
result = gnls.fit(
    concentrations,
    t,
    measured,
    p0=dict.fromkeys(rates, 0.5),
    bounds=dict.fromkeys(rates, (0, None)),
    fixed={"initial": 1.0},
)
print(result)

fine = np.linspace(0, 12, 100)
figure, ax = plt.subplots(layout="constrained")
for species, points, curve, low, high in zip(
    "ABC", measured, result.predict(fine), *result.band(fine), strict=True
):
    (line,) = ax.plot(fine, curve, label=species)
    ax.plot(t, points, "o", color=line.get_color(), markersize=4)
    ax.fill_between(fine, low, high, color=line.get_color(), alpha=0.25, linewidth=0)
ax.set(xlabel="time", ylabel="concentration")
ax.legend()
figure.savefig("ode_rates.png")
