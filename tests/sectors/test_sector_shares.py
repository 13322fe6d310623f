"""Contributions, beta LGD and threads on books of sectors."""

import bank_books
import factor_trees
import numpy as np
import oracles
import pytest
import sector_books
from factor_trees import Tree
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special

import haarloss as hl

LEVEL = 0.995
# The first leaves one common factor. The second is sampled.
TREES = {
    "signed": Tree([0] * 6, [0, 0.7, 0.5, -0.4, 0.8, 0.6], [1, 2, 3, 4, 5]),
    "chain": Tree([0, 0, 1, 2, 3, 4], [0, 0.7, 0.5, -0.4, 0.8, 0.6], [0, 1, 2, 3, 4, 5]),
}
NAMES = 8


def small_book(tree, **columns):
    rng = np.random.default_rng(3)
    exposure, pd = rng.lognormal(0, 0.4, NAMES), rng.uniform(0.02, 0.08, NAMES)
    sector = np.arange(NAMES) % len(tree.sectors)
    return hl.Portfolio(exposure, pd, rho=rng.uniform(0.1, 0.4, NAMES), sector=sector, **columns)


def assert_shares(found, expected, tol):
    """Each share is within `tol` of the total."""
    assert_allclose(found, expected, rtol=0, atol=tol * expected.sum())


@pytest.mark.parametrize(("name", "dof"), [("signed", None), ("signed", 6), ("chain", None)])
def test_contributions_match_enumeration(name, dof):
    tree = TREES[name]
    book = small_book(tree)
    defaults, mass = factor_trees.outcomes(book, tree, dof=dof)
    rows, law = defaults * book.exposure, factor_trees.enumeration(book, tree, dof=dof)
    losses = rows.sum(axis=1)
    at = np.argmin(np.abs(losses - law.value_at_risk(LEVEL)))
    beyond = mass * (losses > losses[at])
    shortfall = rows[at] + beyond @ (rows - rows[at]) / (1 - LEVEL)

    loss = hl.loss_distribution(book, factor_correlation=tree.matrix(), dof=dof)
    shares = loss.contributions(LEVEL)
    assert_shares(shares.value_at_risk, rows[at], loss.tol)
    assert_shares(shares.expected_shortfall, shortfall, loss.tol)
    assert_shares(shares.std, mass * (losses - law.mean()) @ rows / law.std(), loss.tol)


def uniform_lgd_figures(exposure, defaults, mass):
    """VaR and ES where every LGD is uniform, from the law of a sum of unlike uniform variables.

    For a set S of k defaults, E[(x - L)+^m] / m! is the sum over subsets T of S of
    (-1)^|T| (x - sum_T E)+^(k + m) / ((k + m)! prod_S E).
    """
    counts = defaults.sum(axis=1)
    whole, part = np.nonzero(defaults @ defaults.T == counts)
    weights = (mass / np.prod(exposure**defaults, axis=1))[whole] * (-1.0) ** counts[part]
    corners = (defaults @ exposure)[part]

    def integrated_cdf(x, times):
        powers = counts[whole] + times
        return weights @ (np.maximum(x - corners, 0) ** powers / special.factorial(powers))

    quantile = optimize.brentq(lambda x: integrated_cdf(x, 0) - LEVEL, 1e-9, exposure.sum())
    excess = mass @ defaults @ exposure / 2 - quantile + integrated_cdf(quantile, 1)
    return np.array([quantile, quantile + excess / (1 - LEVEL)])


@pytest.mark.parametrize(("name", "tol"), [("signed", 1e-4), ("chain", 1e-2)])
def test_beta_lgd_matches_the_closed_form_of_uniform_lgds(name, tol):
    tree = TREES[name]
    book, step = small_book(tree, lgd=0.5, lgd_std=np.sqrt(1 / 12)), 1e-4
    outcomes = factor_trees.outcomes(book, tree)

    def figures(change):
        return uniform_lgd_figures(book.exposure * (1 + change), *outcomes)

    euler = np.array([figures(each) - figures(-each) for each in step * np.eye(NAMES)]) / (2 * step)
    loss = hl.loss_distribution(book, factor_correlation=tree.matrix(), tol=tol)
    found = loss.value_at_risk(LEVEL), loss.expected_shortfall(LEVEL)
    assert_allclose(found, figures(0), rtol=loss.tol)
    shares = loss.contributions(LEVEL)
    assert_shares(shares.value_at_risk, euler[:, 0], loss.tol)
    assert_shares(shares.expected_shortfall, euler[:, 1], loss.tol)


def test_buckets_with_beta_lgd_agree_with_simulation():
    sector = np.repeat(range(4), [50, 30, 15, 5])
    exposure, pd = np.array([[1, 2, 5, 12], [0.04, 0.02, 0.02, 0.01]])[:, sector]
    book = hl.Portfolio(exposure, pd, rho=0.2, lgd=0.45, lgd_std=0.25, sector=sector)
    loss = hl.loss_distribution(book, factor_correlation=0.2)
    sample = oracles.simulation(book, 100_000, factor_correlation=0.2)
    assert sample.value_at_risk(0.99).agrees_with(loss.value_at_risk(0.99))
    assert sample.expected_shortfall(0.99).agrees_with(loss.expected_shortfall(0.99))
    assert sample.shortfall_contributions(0.99).agrees_with(
        loss.contributions(0.99).expected_shortfall
    )


def bank_book(name):
    columns, options = bank_books.make(name)
    return hl.Portfolio(**columns), options


def swept_book(seed):
    case = sector_books.draw(seed)
    return case.book, case.options()


@pytest.mark.parametrize(
    ("make", "which"),
    [(bank_book, name) for name in ("weak", "eleven_scored", "student", "own_weights")]
    + [(swept_book, seed) for seed in (7, 20)],
)
def test_two_threads_give_the_same_digits(make, which):
    book, options = make(which)

    def figures(workers):
        loss = hl.loss_distribution(book, tol=1e-2, workers=workers, **options)
        shares = loss.contributions(0.99)
        totals = loss.value_at_risk(0.99), loss.expected_shortfall(0.99), loss.std()
        return np.concatenate([totals, shares.value_at_risk, shares.expected_shortfall, shares.std])

    assert_array_equal(figures(2), figures(1))
