"""Settings for the whole suite: seeded property tests, the yardstick and the sparse back ends."""

import importlib
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).parents[2] / "shared"


def pytest_addoption(parser):
    parser.addoption("--require-cholmod", action="store_true", help="fail if CHOLMOD is skipped")


def pytest_terminal_summary(terminalreporter):
    if _skipped_cholmod(terminalreporter.config):
        terminalreporter.write_line("Tests that need CHOLMOD were skipped.", red=True)


def pytest_sessionfinish(session):
    if _skipped_cholmod(session.config):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


def _skipped_cholmod(config):
    skipped = config.pluginmanager.get_plugin("terminalreporter").stats.get("skipped", [])
    missing = any("CHOLMOD" in report.longrepr[-1] for report in skipped)
    return missing and config.getoption("--require-cholmod")


@pytest.fixture(scope="session")
def yardstick():
    """A function that imports a module of the yardstick, which lies beside the checkout."""
    if not (SHARED / "yardstick").is_dir():
        pytest.skip("the yardstick problems are not in ../shared")
    sys.path.append(str(SHARED))
    return lambda name: importlib.import_module(f"yardstick.{name}")


@pytest.fixture(params=["small", "large"])
def either_size(request, monkeypatch):
    """Runs a test twice, the second time with a small Jacobian kept as a large one would be."""
    if request.param == "large":
        monkeypatch.setattr("gnls.problem.gauss_newton.MOST_ENTRIES", 0)


@pytest.fixture(params=["embedded", "cholmod"])
def backend(request, monkeypatch):
    """The name of the back end in force. The embedded one is had by hiding scikit-sparse."""
    if request.param == "cholmod":
        pytest.importorskip("sksparse.cholmod", reason="CHOLMOD is not installed")
    else:
        monkeypatch.setitem(sys.modules, "sksparse", None)
    return request.param
