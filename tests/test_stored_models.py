"""What 0.2.0 could pickle first: the further models, and the answers to questions."""

import pickle

import gain_oracles
import numpy as np
import oracles
import pytest
from books import DATA
from numpy.testing import assert_allclose
from scipy import special, stats
from test_stored import EXPOSURE, PD, PLAIN, assert_figures

import haarloss as hl

pytestmark = pytest.mark.skipif(np.__version__ == "1.26.0", reason="it opens no NumPy 2 pickle")

SHORTS = hl.Portfolio(EXPOSURE * [1, -1, 1, 1], PD, rho=0.25, shorts=True)
# The PDs with the factor at -2.
STRESSED_PD = special.ndtr((special.ndtri(PD) + 1) / np.sqrt(0.75))
BONDS = [[0, 5, 60], [-3, 0, 30]], [[0.93, 0.068, 0.002], [0.05, 0.91, 0.04]]
# A Poisson count with the mean 0.3, mixed by a gamma variable with the variance 0.5.
NEGATIVE_BINOMIAL = oracles.Discrete(2.0 * np.arange(40), stats.nbinom.pmf(range(40), 2, 1 / 1.15))
EXACT = {
    "pool": lambda: oracles.enumeration(hl.Portfolio([2] * 6, 0.05, rho=0.25)),
    "shorts": lambda: gain_oracles.Enumeration(SHORTS),
    "migration": lambda: gain_oracles.Enumeration(hl.MigrationPortfolio(*BONDS, rho=0.25)),
    "link": lambda: gain_oracles.Linked(PLAIN.replace(lgd=0.4)),
    "creditrisk+": lambda: NEGATIVE_BINOMIAL,
    "pd_std": lambda: NEGATIVE_BINOMIAL,
    "loadings": lambda: oracles.enumeration(PLAIN),
    "correlation": lambda: oracles.enumeration(PLAIN),
    "given": lambda: oracles.enumeration(PLAIN.replace(pd=STRESSED_PD, rho=0)),
    "given a sector": lambda: oracles.enumeration(PLAIN.replace(pd=STRESSED_PD, rho=0)),
    "given shorts": lambda: gain_oracles.Enumeration(SHORTS.replace(pd=STRESSED_PD, rho=0)),
}


@pytest.fixture(scope="module")
def more():
    return pickle.loads((DATA / "more-0.2.0.pickle").read_bytes())


@pytest.mark.parametrize("name", EXACT)
def test_a_distribution_keeps_its_model(more, name):
    assert_figures(more[name], EXACT[name]())


def test_books_are_whole(more):
    bonds = more["migration"].portfolio
    assert (bonds.ids.tolist(), bonds.exposure.tolist()) == (["x", "y"], [100, 50])
    assert more["pool"].portfolio.count.tolist() == [6]


def test_the_answers_to_questions(more):
    shortfall = oracles.enumeration(PLAIN).expected_shortfall(0.995)
    slopes = more["sensitivities"].expected_shortfall
    assert EXPOSURE @ slopes.exposure == pytest.approx(shortfall, rel=1e-4)
    joined = oracles.enumeration(hl.Portfolio([*EXPOSURE, 5], [*PD, 0.03], rho=0.25))
    added = joined.expected_shortfall(0.995) - shortfall
    assert_allclose(more["incremental"].expected_shortfall, [added], rtol=1e-3)
    doubled = more["comparison"].expected_shortfall
    assert_allclose([doubled.before, doubled.steps["exposure"]], shortfall, rtol=1e-4)


def test_public_functions_and_classes(more):
    assert len(more["callables"]) == 21
    for name, stored in more["callables"].items():
        assert stored is getattr(hl, name)
