"""Settings for the whole suite: seeded property tests, and the optional yardstick problems."""

import importlib
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).parents[2] / "shared"


@pytest.fixture(scope="session")
def yardstick():
    """A function that imports a module of the yardstick, which lies beside the checkout."""
    if not (SHARED / "yardstick").is_dir():
        pytest.skip("the yardstick problems are not in ../shared")
    sys.path.append(str(SHARED))
    return lambda name: importlib.import_module(f"yardstick.{name}")


@pytest.fixture(params=["embedded", "cholmod"])
def backend(request, monkeypatch):
    """The name of the back end in force. The embedded one is had by hiding scikit-sparse."""
    if request.param == "cholmod":
        pytest.importorskip("sksparse.cholmod", reason="CHOLMOD is not installed")
    else:
        monkeypatch.setitem(sys.modules, "sksparse", None)
    return request.param
