"""SciPy's own tests of `least_squares` and `curve_fit`, run in place with ours swapped in."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import scipy.optimize

FOLDER = Path(scipy.optimize.__file__).parent / "tests"
SWAP = """
import sys, gnls, pytest, scipy.optimize
scipy.optimize.least_squares, scipy.optimize.curve_fit = gnls.least_squares, gnls.curve_fit
sys.exit(pytest.main(sys.argv[1:]))
"""
REFUSAL, PINNED = "expects a refusal of ", "pins "
EXPECTED_FAILURES = {
    "TestDogbox::test_exact_tr_solver": REFUSAL + "a direct step on a sparse Jacobian",
    "TestTRF::test_exact_tr_solver": REFUSAL + "a direct step on a sparse Jacobian",
    "TestDogbox::test_x_scale_jac_scale": REFUSAL + "x_scale='jac' for an operator",
    "TestTRF::test_x_scale_jac_scale": REFUSAL + "x_scale='jac' for an operator",
    "TestLM::test_rosenbrock_cropped": REFUSAL + "fewer residuals than variables",
    "TestLM::test_m_less_n_not_supported": REFUSAL + "fewer residuals than variables",
    "TestLM::test_bounds_not_supported": REFUSAL + "bounds",
    "TestLM::test_sparse_not_supported": REFUSAL + "a sparse Jacobian",
    "TestLM::test_jac_sparsity_not_supported": REFUSAL + "jac_sparsity",
    "TestLM::test_LinearOperator_not_supported": REFUSAL + "an operator",
    "TestLM::test_loss": REFUSAL + "a robust loss",
    "test_small_tolerances_for_lm": REFUSAL + "a tolerance that is turned off",
    "TestCurveFit::test_bounds": REFUSAL + "bounds with method='lm'",
    "TestCurveFit::test_data_point_number_validation": REFUSAL + "fewer points than parameters",
    "TestDogbox::test_full_result_single_fev": PINNED + "the last bits of a difference quotient",
    "TestTRF::test_full_result_single_fev": PINNED + "the last bits of a difference quotient",
    "TestCurveFit::test_gh4555b": PINNED + "a covariance to 2e-7 at MINPACK's own last iterate",
    "TestLM::test_full_result": PINNED + "MINPACK's path, which cannot count its Jacobians",
    "TestCurveFit::test_pcov": PINNED
    + "MINPACK's path, on which one lost parameter loses them all",
}


@pytest.mark.skipif(
    not (scipy.__version__.startswith("1.17.") and FOLDER.is_dir()),
    reason="the expected failures are those of SciPy 1.17",
)
def test_only_the_listed_tests_fail(tmp_path):
    targets = [FOLDER / "test_least_squares.py", f"{FOLDER / 'test_minpack.py'}::TestCurveFit"]
    flags = ["-q", "-rf", "--tb=no", "-p", "no:cacheprovider"]
    output = subprocess.run(
        [sys.executable, "-B", "-c", SWAP, *flags, *map(str, targets)],
        cwd=tmp_path,
        env=os.environ | {"COLUMNS": "300"},
        capture_output=True,
        text=True,
    ).stdout
    assert set(re.findall(r"^FAILED \S*?\.py::(\S+)", output, re.M)) <= EXPECTED_FAILURES.keys()
    assert int(re.search(r"(\d+) passed", output)[1]) >= 150
