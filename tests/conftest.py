"""Settings for the whole suite: seeded property tests, public data and the sparse back ends."""

import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings
from problems.data import lack_of

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--require-cholmod", action="store_true", help="fail if CHOLMOD is skipped")
    beside = Path(__file__).parents[2] / "shared" / "data"
    parser.addoption("--data", default=os.environ.get("GNLS_DATA", beside), help="public data sets")


def pytest_configure(config):
    os.environ["GNLS_DATA"] = os.path.abspath(config.getoption("--data"))


def pytest_runtest_setup(item):
    if (mark := item.get_closest_marker("data")) and (lack := lack_of(*mark.args)):
        pytest.skip(lack)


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
