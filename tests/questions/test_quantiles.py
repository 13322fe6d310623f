"""`ppf`, `isf` and `rvs`."""

import numpy as np
import oracles
import pytest
import question_books as books
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import haarloss as hl

DRAWS = 200_000


def test_ppf_and_isf_follow_scipy():
    loss = hl.loss_distribution(hl.Portfolio([1, 2, 4, 8], [0.1, 0.1, 0, 1], rho=0.2))
    assert loss.ppf(0.95) == loss.isf(0.05) == loss.value_at_risk(0.95) == 10
    assert_array_equal(loss.ppf([[0, 1], [-0.1, np.nan]]), [[8, 11], [np.nan, np.nan]])
    assert_array_equal(loss.isf([0, 1, 1e-30, 2, -1e-30]), [11, 8, 11, np.nan, np.nan])
    assert type(loss.ppf(0.5)) is type(loss.rvs()) is float
    assert loss.rvs((2, 3)).shape == (2, 3)
    assert loss.ppf([]).shape == loss.rvs(0).shape == (0,)
    assert_array_equal(loss.rvs(50, 1), loss.rvs(50, np.random.default_rng(1)))
    with pytest.raises(TypeError, match="size must be a whole number"):
        loss.rvs(2.5)


def test_draws_and_many_quantiles_of_a_gamma_loss():
    exact = stats.gamma(3, scale=2)
    loss = hl.from_mgf(lambda s: (1 + 2 * s) ** -3, upper=200)
    assert stats.kstest(loss.rvs(DRAWS, 0), exact.cdf).pvalue > 0.01
    tails = np.geomspace(1e-6, 0.99, 1000)
    assert_allclose(loss.isf(tails), exact.isf(tails), rtol=1e-3)


def test_draws_of_a_book_pass_kolmogorov_smirnov():
    book = hl.Portfolio(**books.granular(600, pd=0.1))
    draws, exact = hl.loss_distribution(book).rvs(DRAWS, 0), oracles.simulation(book, 30_000)
    assert stats.ks_2samp(draws, exact.losses).pvalue > 0.01
    assert stats.kstest(draws, hl.loss_distribution(book).cdf).pvalue > 0.01


@pytest.mark.parametrize("model", ["one factor", "lattice"])
def test_draws_land_on_atoms(model):
    book = hl.Portfolio(**books.small(model)[0])
    exact, draws = oracles.enumeration(book), hl.loss_distribution(book).rvs(DRAWS, 0)
    atoms = np.searchsorted(exact.losses, draws * (1 - 1e-12))
    assert_allclose(exact.losses[atoms], draws, rtol=1e-12)
    seen = np.cumsum(np.bincount(atoms, minlength=len(exact.losses))) / DRAWS
    assert np.abs(seen - exact.cdf(exact.losses)).max() < stats.kstwo.isf(0.01, DRAWS)


def test_many_quantiles_of_a_lattice_are_its_steps():
    book = hl.Portfolio(np.full(3000, 2.0), 0.02, rho=0.2)
    exact, levels = oracles.pooled(book), np.linspace(0.001, 0.999, 999)
    expected = [exact.value_at_risk(level) for level in levels]
    assert_array_equal(hl.loss_distribution(book).ppf(levels), expected)
