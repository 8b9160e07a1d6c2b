"""A complex impedance spectrum. Both its parts are fitted at once, with real parameters."""

import numpy as np

import gnls


def cell(frequency, series, transfer, capacitance):
    """A resistor in series with a resistor and a capacitor in parallel."""
    return series + transfer / (1 + 2j * np.pi * frequency * transfer * capacitance)


rng = np.random.default_rng(0)
frequency = np.geomspace(1, 1e5, 50)
exact = cell(frequency, series=20, transfer=250, capacitance=4e-6)
noise = rng.standard_normal(50) + 1j * rng.standard_normal(50)
measured = exact + 0.02 * np.abs(exact) * noise

result = gnls.fit(
    cell,
    frequency,
    measured,
    p0={"series": 10, "transfer": 100, "capacitance": 1e-6},
    sigma=0.02 * np.abs(measured),  # of the real part, and of the imaginary part
    absolute_sigma=True,
)
print(result)

top, bottom = result.plot(xlabel="frequency (Hz)", ylabel="impedance (Ω)")
top.set_xscale("log")
top.figure.savefig("impedance.png")
