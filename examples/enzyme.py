"""With eleven points the errors are lopsided, which profile intervals show and linear ones hide."""

from pathlib import Path

import numpy as np

import gnls

table = Path(__file__).parents[1] / "datasets" / "enzyme.csv"
concentration, measured = np.loadtxt(table, delimiter=",", skiprows=1, unpack=True)


def rate(u, limit=0.25, b=0.39, c=0.415, d=0.39):
    return limit * (u**2 + b * u) / (u**2 + c * u + d)


result = gnls.fit(rate, concentration, measured)
print(result)

linear, profile = result.intervals(0.95), result.intervals(0.95, method="profile")
print(f"\n{'95%':8}{'linear':>18}{'profile':>20}")
for name in result.names:
    print("{:8}{:8.3f} to {:6.3f}{:10.3f} to {:6.3f}".format(name, *linear[name], *profile[name]))

top, bottom = result.plot(xlabel="concentration", ylabel="rate")
top.set_xscale("log")
top.figure.savefig("enzyme.png")
