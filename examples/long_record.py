"""A generated record of a ringing bell is fitted from the disk, a chunk at a time.

For a cluster, pass Dask arrays in place of the memory maps, after starting a `distributed.Client`.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import gnls


def ringing(t, amplitude, lifetime, frequency, phase):
    return amplitude * np.exp(-t / lifetime) * np.sin(2 * np.pi * frequency * t + phase)


def write_record(folder, points=1_000_000):
    rng, t = np.random.default_rng(0), np.linspace(0, 2, points)
    signal = ringing(t, 1.5, 0.6, 4.2, 0.3) + 0.2 * rng.standard_normal(points)
    signal[rng.random(points) < 0.01] = 5  # clicks
    np.save(folder / "t.npy", t)
    np.save(folder / "signal.npy", signal.astype(np.float32))


with TemporaryDirectory(ignore_cleanup_errors=True) as name:
    write_record(folder := Path(name))
    t, signal = (np.load(folder / file, mmap_mode="r") for file in ("t.npy", "signal.npy"))
    start = {"amplitude": 1, "lifetime": 1, "frequency": 4, "phase": 0}
    result = gnls.fit(ringing, t, signal, start, chunked=True, loss="cauchy", f_scale=0.4)

print("The truth is amplitude 1.5, lifetime 0.6, frequency 4.2 and phase 0.3.", result, sep="\n\n")
result.plot(xlabel="t")[0].figure.savefig("long_record.png")
