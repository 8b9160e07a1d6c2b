"""What gnls adds to CHOLMOD: one factorization and solve on a volume, through it and without it."""

import resource
import sys
from importlib.metadata import PackageNotFoundError, version

import numpy as np
import scipy.sparse as sp
from harness import in_own_process, print_table, timed

import gnls

SIDE = 40


def measured(through_gnls: bool) -> tuple[float, float]:
    """Return the seconds, and the megabytes by which the process grew."""
    from sksparse import cholmod

    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(SIDE, SIDE))
    matrix, right = sp.csc_matrix(sp.kronsum(sp.kronsum(line, line), line)), np.ones(SIDE**3)

    def solve() -> np.ndarray:
        if through_gnls:
            return gnls.gill_murray(matrix).solve(right)
        if hasattr(cholmod, "cho_factor"):
            return cholmod.cho_factor(matrix).solve(right)
        return cholmod.cholesky(matrix)(right)

    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    seconds, solution = timed(solve)
    assert np.allclose(matrix @ solution, right)
    return seconds, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024


if __name__ == "__main__":
    try:
        release = version("scikit-sparse")
    except PackageNotFoundError:
        print("scikit-sparse is not installed.")
        sys.exit()
    runs = [[in_own_process(measured, each) for each in (True, False)] for _ in range(3)]
    ours, plain = np.min(runs, axis=0)
    row = [release, f"{ours[0]:.2f} / {plain[0]:.2f}", f"{ours[1]:.0f} / {plain[1]:.0f}"]
    print_table("gnls / plain CHOLMOD", ["scikit-sparse", "seconds", "MB"], [row])
