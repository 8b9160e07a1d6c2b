"""Runs a test on each sparse back end."""

import sys

import pytest


@pytest.fixture(params=["embedded", "cholmod"])
def backend(request, monkeypatch):
    """The name of the back end in force. The embedded one is had by hiding scikit-sparse."""
    if request.param == "cholmod":
        pytest.importorskip("sksparse.cholmod", reason="CHOLMOD is not installed")
    else:
        monkeypatch.setitem(sys.modules, "sksparse", None)
    return request.param
