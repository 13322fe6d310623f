"""The library against the plain formulas of tests/reference.py, and those against convolution."""

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from reference import Reference

import haarloss as hl

LEVELS = (0.99, 0.999)


def smooth_book(seed, whole=False):
    rng = np.random.default_rng(seed)
    exposure = rng.lognormal(3, 0.6, 200)
    pd, rho = rng.uniform(0.01, 0.08, 200), rng.uniform(0.05, 0.25, 200)
    return hl.Portfolio(np.ceil(exposure) if whole else exposure, pd, rho=rho, lgd=0.5)


@pytest.mark.parametrize("seed", range(2))
def test_the_library_computes_the_plain_formulas(seed):
    book = smooth_book(seed)
    plain = Reference(book, book.exposure.sum() / 4)
    loss = hl.loss_distribution(book, tol=1e-5)
    for level in LEVELS:
        quantile = plain.value_at_risk(level)
        assert loss.value_at_risk(level) == pytest.approx(quantile, rel=1e-5)
        assert loss.expected_shortfall(level) == pytest.approx(
            plain.expected_shortfall(level), rel=1e-5
        )
        layer = plain.stop_loss(quantile / 2) - plain.stop_loss(quantile)
        assert loss.tranche_loss(quantile / 2, quantile) == pytest.approx(layer, rel=1e-5)
        shares, (at, above) = loss.contributions(level), plain.contributions(level)
        assert_allclose(shares.value_at_risk, at, rtol=1e-4)
        assert_allclose(shares.expected_shortfall, above, rtol=1e-4)


def test_the_plain_formulas_match_convolution():
    """The window spreads each step of the lattice evenly about its loss."""
    book = smooth_book(2, whole=True)
    plain, exact = Reference(book, book.exposure.sum() / 4), oracles.convolution(book, 0.5)
    for level in LEVELS:
        quantile = exact.value_at_risk(level)
        assert plain.value_at_risk(level) == pytest.approx(quantile, abs=0.25)
        assert plain.sf(quantile + 0.25) == pytest.approx(exact.sf(quantile), rel=1e-5)
        assert plain.expected_shortfall(level) == pytest.approx(
            exact.expected_shortfall(level), rel=1e-5
        )
