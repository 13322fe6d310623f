"""Pickles that a release wrote open in every later one. Add a file per release; change none."""

import pickle
import re
from operator import attrgetter

import numpy as np
import oracles
import pytest
from books import DATA
from numpy.testing import assert_allclose
from scipy import stats

import haarloss as hl

# The book and the levels of more-0.1.0.pickle.
EXPOSURE, PD = np.array([4.0, 3, 2, 1]), np.array([0.02, 0.01, 0.05, 0.1])
PLAIN = hl.Portfolio(EXPOSURE, PD, rho=0.25)
LEVELS = [0.9, 0.995]

pytestmark = pytest.mark.skipif(np.__version__ == "1.26.0", reason="it opens no NumPy 2 pickle")


@pytest.fixture(scope="module", params=sorted(DATA.glob("stored-*.pickle")), ids=lambda p: p.name)
def stored(request):
    return pickle.loads(request.param.read_bytes())


def test_a_book_is_whole(stored):
    book = stored["portfolio"]
    assert book.exposure.tolist() == [4, 3, 2, 1]
    assert book.pd.tolist() == [0.01, 0.01, 0.05, 0.1]
    assert book.lgd.tolist() == [0.5] * 4
    assert book.rho.tolist() == [0.2] * 4
    assert book.sector.tolist() == ["a", "a", "b", "b"]
    assert book.borrower.tolist() == [1, 1, 2, 3]
    assert book.ids.tolist() == ["01", "02", "03", "04"]


def test_results_keep_their_model(stored):
    exact = oracles.enumeration(stored["portfolio"], factor_correlation=0.3, dof=6)
    shortfall = pytest.approx(exact.expected_shortfall(0.995), rel=1e-3)
    assert stored["distribution"].tol == 1e-3
    assert stored["distribution"].expected_shortfall(0.995) == shortfall
    assert stored["contributions"].expected_shortfall.sum() == shortfall
    assert stored["batch"]["book"].expected_shortfall[0] == shortfall
    assert 0 < stored["error"].expected_shortfall < 1e-3 * exact.expected_shortfall(0.995)
    assert stored["concentration"].hhi == pytest.approx(0.7**2 + 0.2**2 + 0.1**2)
    assert "Expected shortfall" in repr(stored["summary"])


def test_the_papers_approximation(stored):
    """One name of PD 0.1, so the CDF is 0.9 in every bin."""
    assert stored["approximation"].cdf(0.5) == pytest.approx(0.9)


@pytest.fixture(scope="module")
def more():
    """What 0.1.0 could pickle, besides the objects above."""
    return pickle.loads((DATA / "more-0.1.0.pickle").read_bytes())


def assert_figures(loss, exact):
    for figure in ("value_at_risk", "expected_shortfall"):
        expected = [getattr(exact, figure)(level) for level in LEVELS]
        assert getattr(loss, figure)(LEVELS) == pytest.approx(expected, rel=loss.tol)


def test_a_callers_transform(more):
    loss, counts = more["from_mgf"], np.arange(11)
    assert (loss.portfolio, loss.maximum_loss, loss.tol) == (None, 20, 1e-5)
    assert_figures(loss, oracles.Discrete(2.0 * counts, stats.binom.pmf(counts, 10, 0.1)))
    assert re.search(r"Value at risk +4\.0* +8\.0*\n", repr(more["from_mgf summary"]))
    assert "<table" in more["from_mgf summary"]._repr_html_()


def test_default_options_and_a_bound_method(more):
    loss, exact = more["default options"], oracles.enumeration(PLAIN)
    assert loss.tol == 1e-4
    assert loss.portfolio.ids.tolist() == [11, 12, 13, 14]
    assert_figures(loss, exact)
    assert more["method"](0.995) == exact.value_at_risk(0.995)


def test_factor_weights_and_basel_correlations(more):
    book = hl.Portfolio(EXPOSURE, PD, rho="basel", weights=[[1, 0], [1, 1], [0, 1], [2, -1]])
    exact = oracles.enumeration(book, factor_correlation=[[1, 0.4], [0.4, 1]])
    assert_figures(more["weights"], exact)


def test_a_correlation_labelled_out_of_order(more):
    book = hl.Portfolio(EXPOSURE, PD, rho=0.3, sector=list("cabc"))
    in_order = [[1, -0.1, 0.2], [-0.1, 1, 0.5], [0.2, 0.5, 1]]
    assert_figures(
        more["labelled correlation"], oracles.enumeration(book, factor_correlation=in_order)
    )


def test_a_random_lgd(more):
    """One loan of 10 with PD 0.1 and a uniform LGD."""
    assert more["random lgd"].value_at_risk(0.95) == pytest.approx(5, rel=1e-4)
    assert more["random lgd"].expected_shortfall(0.95) == pytest.approx(7.5, rel=1e-4)


def test_results_at_several_levels(more):
    shares, groups = more["contributions"], more["grouped contributions"]
    assert shares.level.tolist() == LEVELS
    assert shares.labels.tolist() == [11, 12, 13, 14]
    assert groups.labels.tolist() == ["x", "y"]
    assert_allclose(shares.expected_loss, EXPOSURE * PD)
    assert_allclose(shares.std.sum(), hl.loss_distribution(PLAIN).std())
    exact = oracles.enumeration(PLAIN)
    for row, level in enumerate(LEVELS):
        at, above = oracles.enumerated_contributions(PLAIN, level)
        assert_allclose(shares.value_at_risk[row], at, atol=1e-6)
        assert_allclose(shares.expected_shortfall[row], above, rtol=1e-4)
        assert_allclose(groups.expected_shortfall[row], above[:2] + above[2:], rtol=1e-4)
        asymptotic = EXPOSURE @ stats.norm.cdf(
            (stats.norm.ppf(PD) + 0.5 * stats.norm.ppf(level)) / np.sqrt(0.75)
        )
        found = more["concentration"]
        assert found.asymptotic_value_at_risk[row] == pytest.approx(asymptotic)
        adjustment = exact.value_at_risk(level) - asymptotic
        assert found.granularity_adjustment[row] == pytest.approx(adjustment)
        assert 0 < more["error"].expected_shortfall[row] < 1e-4 * exact.expected_shortfall(level)
    assert more["error"].value_at_risk.tolist() == [0, 0]


def test_errors_and_warnings(more):
    assert isinstance(more["exception"], hl.PortfolioError)
    assert "exposure" in str(more["exception"])
    assert isinstance(more["warning"], hl.AccuracyWarning)
    assert "the CDF is flat" in str(more["warning"])
    assert "Warning: " in repr(more["summary with a warning"])
    failed, tied = more["batch"]["bad"], more["batch"]["tie"]
    assert isinstance(failed.error, hl.PortfolioError)
    assert np.isnan(failed.value_at_risk).all()
    assert tied.error is None
    assert "the CDF is flat" in tied.warning
    assert tied.expected_shortfall[0] > 500


def test_public_functions_and_classes(more):
    assert len(more["callables"]) == 14
    for name, stored in more["callables"].items():
        assert stored is attrgetter(name)(hl)
