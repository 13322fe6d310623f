"""The oracle of the sector sweep, against oracles that know no tree."""

import factor_trees
import numpy as np
import oracles
import pytest
import sector_books
from factor_trees import Tree
from numpy.testing import assert_allclose

import haarloss as hl

CASES = {
    "latent root": (Tree([0, 0, 0, 2], [0, 0.6, -0.7, 0.5], [3, 1, 2]), None),
    "copy and flip": (Tree([0, 0, 1, 1], [0, -1, 1, 0.4], [0, 1, 2, 3]), None),
    "student": (Tree([0, 0], [0, -0.5], [1, 0]), 4),
}


@pytest.mark.parametrize(("tree", "dof"), CASES.values(), ids=CASES)
def test_messages_match_a_product_rule(tree, dof):
    sector, rho = np.arange(6) % len(tree.sectors), np.linspace(0, 0.45, 6)
    book = hl.Portfolio([3, 1, 4, 2, 9, 6], np.geomspace(0.1, 0.005, 6), rho=rho, sector=sector)
    plain = oracles.enumeration(book, factor_correlation=tree.matrix(), dof=dof)
    for oracle in (factor_trees.enumeration, factor_trees.convolution):
        found = oracle(book, tree, dof=dof)
        assert_allclose(found.sf(plain.losses), plain.sf(plain.losses), rtol=1e-7, atol=1e-13)


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 5])
def test_a_finer_grid_changes_nothing(seed):
    case = sector_books.draw(seed)
    usual, fine = (sector_books.exact(case, refine=refine) for refine in (1, 1.3))
    expected = pytest.approx(fine.expected_shortfall(0.9999), rel=sector_books.ORACLE_ERROR / 10)
    assert usual.expected_shortfall(0.9999) == expected
    assert usual.mean() == pytest.approx(case.book.expected_loss, rel=1e-9)
