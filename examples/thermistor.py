"""Fit a thermistor's measured resistance, print the report and save a plot."""

from pathlib import Path

import numpy as np

import gnls

table = Path(__file__).parents[1] / "datasets" / "thermistor.csv"
temperature, ohms = np.loadtxt(table, delimiter=",", skiprows=1, unpack=True)


def resistance(t, a=0.02, b=4000, c=250):
    return a * np.exp(b / (t + c))


result = gnls.fit(resistance, temperature, ohms)
print(result)

top, bottom = result.plot(xlabel="temperature", ylabel="resistance")
top.figure.savefig("thermistor.png")
print("\nSaved thermistor.png")
