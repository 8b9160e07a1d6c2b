"""The old paths of classes lead to the new ones."""

import importlib
import pickle
import subprocess
import sys

import pytest

import gnls
from gnls import _legacy


def reference(path):
    """Return the pickle of a class with this path in gnls."""
    module, _, name = f"gnls.{path}".rpartition(".")
    return f"c{module}\n{name}\n.".encode()


def test_every_row_leads_to_its_class():
    for old, new in _legacy.MOVED.items():
        found = pickle.loads(reference(old))
        still_there = f"{found.__module__}.{found.__name__}" == f"gnls.{old}"
        assert found is pickle.loads(reference(new)) or still_there


def test_a_package_that_is_gone_and_a_module_that_is_not_yet_imported(tmp_path):
    (tmp_path / "later.py").write_text("own = 1")
    script = f"""
import pickle, gnls
gnls.__path__ = [*gnls.__path__, {str(tmp_path)!r}]
old = ["gone.inner.module.Old", "later.Old", "models.peaks.Old"]
gnls._legacy.MOVED |= dict.fromkeys(old, "models.peaks.Gaussian")
gnls._legacy.install()
for each in {[*map(reference, ["gone.inner.module.Old", "later.Old", "models.peaks.Old"])]}:
    assert pickle.loads(each) is gnls.models.Gaussian
assert gnls.later.own == 1
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_other_names_are_still_missing():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("gnls.fitting.nothing")
    with pytest.raises(AttributeError, match="has no attribute 'Nothing'"):
        _ = gnls.models.Nothing
