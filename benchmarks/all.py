"""Run every benchmark, print the tables of the docs, and redraw their chart.

    python benchmarks/all.py [--data FOLDER]

It takes about twenty minutes. The peers come from the extra `benchmarks`, and Ceres from
Debian's libceres-dev. What needs public data is skipped without it, and so is the chart.
"""

import subprocess
import sys
from pathlib import Path

import harness  # noqa: F401  (it hands `--data` on to the scripts)
from problems.data import lack_of

HERE = Path(__file__).parent
CHART = HERE.parent / "docs" / "images" / "speed.png"
COMMANDS = [
    ["accuracy.py"],
    ["verdicts.py"],
    ["tracing.py"],
    ["settings.py"],
    ["speed.py", *([] if lack_of("nist") or lack_of("bal") else ["--chart", str(CHART)])],
    ["growth.py"],
    ["cliffs.py"],
    ["cholmod.py"],
    ["many_curves.py"],
    ["dim_stacks.py"],
    ["noise_models.py"],
    ["long_curves.py"],
    ["fitting.py"],
    ["luksan.py"],
    ["methods.py"],
]

if __name__ == "__main__":
    for script, *arguments in COMMANDS:
        print(f"\n## {script}", flush=True)
        subprocess.run([sys.executable, HERE / script, *arguments], check=True)
