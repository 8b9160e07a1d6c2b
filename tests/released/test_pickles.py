"""What a release pickled opens, and behaves as the same object does when it is made today."""

import pickle
from importlib.metadata import version

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from released.record import HERE, X, common_results, kinds

import gnls

RELEASES = [path.stem for path in sorted(HERE.glob("*.json"))]
STORED = {name: pickle.loads((HERE / f"{name}-kinds.pickle").read_bytes()) for name in RELEASES}


def each_of(group):
    """Run a test on each stored object of a group, and on the same one made anew."""
    cases = [(r, name) for r in RELEASES for name in STORED[r]["pickles"] if name.startswith(group)]
    return pytest.mark.parametrize("pair", cases, ids="-".join, indirect=True)


@pytest.fixture
def pair(request):
    release, name = request.param
    stored = STORED[release]["pickles"][name]
    for package, written_with in STORED[release]["versions"].items():
        if package.encode() in stored and version(package) != written_with:
            pytest.skip(f"{package} does not promise to open the pickles of its {written_with}")
    return pickle.loads(stored), kinds()[name]()


def assert_close(old, new):
    if isinstance(old, dict):
        assert list(old) == list(new)
        old, new = list(old.values()), list(new.values())
    assert_allclose(old, new, rtol=1e-4, atol=1e-6)


def assert_same_fit(old, new):
    assert type(old) is type(new)
    for name in ("params", "stderr", "covariance", "residuals", "dof", "chi_square", "aic"):
        assert_close(getattr(old, name), getattr(new, name))
    assert_close(old.intervals(), new.intervals())
    assert str(old).splitlines()[0] == str(new).splitlines()[0]
    assert "<table>" in old._repr_html_()
    if new.success:
        assert "degrees of freedom" in str(old)
        assert_close(old.band(kind="prediction"), new.band(kind="prediction"))


@pytest.mark.parametrize("release", RELEASES)
def test_the_common_results(release):
    old, new = pickle.loads((HERE / f"{release}.pickle").read_bytes()), common_results()
    assert_same_fit(old["fit"], new["fit"])
    assert_same_fit(old["fit_many"][1], new["fit_many"][1])
    assert_close(old["lambda"].to_frame().astype(float), new["lambda"].to_frame().astype(float))
    assert "degrees of freedom" in str(old["lambda"])
    assert_close(old["least_squares"].standard_errors(), new["least_squares"].standard_errors())
    assert gnls.least_squares(lambda x: x - 2, [1.0], method="mdtr", options=old["options"]).success


@each_of("model")
def test_a_model(pair):
    old, new = pair
    values = np.linspace(1, 2, len(new.names))
    assert (repr(old), old.names) == (repr(new), new.names)
    assert_close(old(X + 6, *values), new(X + 6, *values))
    assert gnls.fit(old, X + 6, new(X + 6, *values), values).cost < 1e-20


@each_of("fit")
def test_a_fit(pair):
    old, new = pair
    assert_same_fit(old, new)
    assert_same_fit(pickle.loads(pickle.dumps(old)), new)
    if type(new) is gnls.FitResult:  # a curve of a global fit has no profile
        assert_close(old.intervals(method="profile"), new.intervals(method="profile"))
    plt.switch_backend("Agg")
    main, _ = old.plot()
    plt.close(main.figure)
    assert main.lines


@each_of("many")
def test_many_fits(pair):
    old, new = pair
    assert type(old.cost) is type(new.cost)
    assert repr(old) == repr(new)
    assert old.to_frame().index.equals(new.to_frame().index)
    assert_close(old.params, new.params)
    assert_close(old.stderr, new.stderr)
    for old_curve, new_curve in zip(pickle.loads(pickle.dumps(old)), new, strict=True):
        assert_same_fit(old_curve, new_curve)


@each_of("detached")
def test_many_fits_without_their_model(pair):
    old, new = pair
    assert repr(old) == repr(new)
    assert_close(old.stderr, new.stderr)
    with pytest.raises(RuntimeError, match="without its model"):
        old[0]


@each_of("solver")
def test_a_result_of_the_solver(pair):
    old, new = pair
    assert_close(old.x, new.x)
    assert_close(old.covariance(), new.covariance())


@each_of("factor")
def test_a_factor(pair):
    old, new = pair
    assert_close(old.solve(np.ones(4)), new.solve(np.ones(4)))


@each_of("check")
def test_a_check_of_a_jacobian(pair):
    old, new = pair
    assert not old
    assert str(old)
    assert_close(old.estimated, new.estimated)
