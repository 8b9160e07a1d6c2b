"""A fluorescence lifetime image: a decay in every pixel becomes a map of the lifetime.

The photon counts are generated. They show a cell whose nucleus and vesicles decay at other rates
than the rest of it, on a dark background.
"""

import matplotlib.pyplot as plt
import numpy as np

import gnls


def decay(t, amplitude, lifetime, floor):
    return amplitude * np.exp(-t / lifetime) + floor


def disc(row, column, radius):
    return np.hypot(rows - row, columns - column) < radius


rows, columns = np.mgrid[:160, :200]
cell = np.hypot((rows - 80) / 68, (columns - 100) / 90) < 1
truth = 2.0 + 0.6 * columns / 200
truth[disc(72, 88, 26)] = 3.4
truth[disc(112, 135, 10) | disc(48, 145, 8) | disc(104, 48, 7)] = 1.2
brightness = cell * (500 + 200 * np.cos(rows / 14) * np.sin(columns / 17))
t = np.linspace(0, 12.5, 64)  # nanoseconds
counts = np.random.default_rng(0).poisson(decay(t, brightness[..., None], truth[..., None], 10.0))

# Pixels without signal have no lifetime, and are the slowest to fit. Mask them.
dark = counts[..., :8].mean(axis=-1) < 50
stack = np.ma.array(counts, mask=np.broadcast_to(dark[..., None], counts.shape))

# Weights from the counts themselves would bias the fit low, so they come from a first fit.
bounds = {"lifetime": (0.1, 20), "floor": (1, None)}
start = {"amplitude": counts[..., 0], "lifetime": 2.0, "floor": 5.0}
rough = gnls.fit_many(decay, t, stack, start, bounds=bounds)
expected = decay(t, *(values[..., None] for values in rough.params.values()))
results = gnls.fit_many(
    decay, t, stack, rough.params, bounds=bounds, sigma=np.sqrt(expected), absolute_sigma=True
)
print(results)
print(results[72, 88])

lifetime, error = results.params["lifetime"], results.stderr["lifetime"]
covered = np.abs(lifetime - truth)[results.success] < 1.96 * error[results.success]
print(f"{covered.mean():.1%} of the 95% intervals hold the true lifetime.")

figure, axes = plt.subplots(1, 3, figsize=(12, 2.9), layout="constrained")
panels = [
    ("Photons", counts.sum(axis=-1), "gray"),
    ("Lifetime (ns)", lifetime, "viridis"),
    ("Its standard error (ns)", error, "magma"),
]
for ax, (title, image, colours) in zip(axes, panels, strict=True):
    figure.colorbar(ax.imshow(image, cmap=colours), shrink=0.85)
    ax.set(title=title, xticks=[], yticks=[])
figure.savefig("lifetime_map.png", dpi=80)
