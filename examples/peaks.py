"""Overlapping peaks on a sloping background: how many are there, and what are their areas?"""

import numpy as np

import gnls
from gnls.models import Gaussian, Linear

rng = np.random.default_rng(1)
wavelength = np.linspace(500, 600, 250)
line = Gaussian()
expected = 80 - 0.3 * (wavelength - 500)
for height, center, sigma in [(220, 532, 4.0), (130, 543, 5.0), (70, 571, 3.0)]:
    expected += line(wavelength, height, center, sigma)
counts = rng.poisson(expected)

results = []
for letters in ("ab", "abc", "abcd"):
    model = sum(Gaussian(f"{letter}_") for letter in letters) + Linear(origin=500)
    results.append(gnls.fit(model, wavelength, counts, sigma=np.sqrt(counts), absolute_sigma=True))
    print(f"{len(letters)} peaks: BIC {results[-1].bic:.1f}")

best = min(results, key=lambda result: result.bic)
print(f"\n{best}\n")

# The area is √(2π) height sigma. The two are correlated, so its error needs their covariance.
for name in best.names:
    if name.endswith("_height"):
        pair = [name, name.replace("height", "sigma")]
        height, sigma = (best.params[each] for each in pair)
        where = [best.names.index(each) for each in pair]
        gradient = np.sqrt(2 * np.pi) * np.array([sigma, height])
        error = np.sqrt(gradient @ best.covariance[np.ix_(where, where)] @ gradient)
        print(f"area of {name[0]}: {np.sqrt(2 * np.pi) * height * sigma:.0f} ± {error:.0f}")

top, bottom = best.plot(xlabel="wavelength (nm)", ylabel="counts")
top.figure.savefig("peaks.png")
