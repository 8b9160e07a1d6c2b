"""Results that were saved as JSON in each version of the format."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from saved_cases import CASES, FUNCTIONS, X

import gnls


@pytest.mark.parametrize("case", CASES)
def test_a_version_1_file_opens_whole(case, tmp_path):
    path = Path(__file__).parent / "saved-1" / f"{case.__name__}.json"
    stored, result = json.loads(path.read_text()), gnls.load(path, FUNCTIONS.get(case))
    result.save(tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text())
    assert list(result.names) == stored["names"]
    assert result.solution.x.tolist() == stored["values"]["entries"]
    for key in stored.keys() - {"written_by", "residuals"}:
        assert again[key] == stored[key], key
    assert stored["names"][0] in str(result)
    x = X if case.__name__ == "chunked" else None
    if result.success and np.isfinite(result.covariance).all():
        assert_allclose(result.band(x), case().band(x), rtol=1e-4, atol=1e-6)
