"""Public data sets, which are other people's work and so are not part of this repository.

They are looked for in the folder that GNLS_DATA names. A benchmark's `--data FOLDER` sets it.
"""

import os
from pathlib import Path

SOURCES = {
    "nist": "the 27 .dat files of https://www.itl.nist.gov/div898/strd/nls/nls_main.shtml",
    "bal": "problem-49-7776-pre.txt.bz2 of https://grail.cs.washington.edu/projects/bal/",
    "measured": "tables.npz, from https://github.com/fitbenchmarking/fitbenchmarking, "
    "as problems/measured.py describes",
}


def lack_of(name: str) -> str | None:
    """Say what is needed, if a data set is not there."""
    if "GNLS_DATA" in os.environ and (Path(os.environ["GNLS_DATA"]) / name).is_dir():
        return None
    return f"this needs --data FOLDER, with {SOURCES[name]} in FOLDER/{name}"


def folder(name: str) -> Path:
    """Return where a data set lies."""
    if lack := lack_of(name):
        raise FileNotFoundError(lack)
    return Path(os.environ["GNLS_DATA"]) / name
