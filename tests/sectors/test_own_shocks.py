"""The split C = AA' + D of a factor correlation."""

import bank_books
import numpy as np
import pytest
import sector_books
from numpy.testing import assert_allclose

from haarloss._mixture.own_shocks import own_shocks

LOW_RANK = 3
# The tightest tolerance on a figure. No correlation may move by more.
ALLOWED = 1e-7


def checked_split(matrix):
    split = own_shocks(matrix, LOW_RANK)
    rebuilt = split.loadings @ split.loadings.T + np.diag(split.stds**2)
    assert_allclose(rebuilt, matrix, rtol=0, atol=ALLOWED)
    return split


def from_loadings(loadings):
    return np.where(np.eye(len(loadings), dtype=bool), 1, loadings @ loadings.T)


@pytest.mark.parametrize("shape", sorted(set(sector_books.SHAPES)))
def test_the_split_reproduces_the_matrix_of_any_tree(shape):
    rng = np.random.default_rng(0)
    for count in rng.integers(4, 21, 12):
        assert checked_split(sector_books.draw_tree(rng, shape, count).matrix()).stds.max() <= 1


@pytest.mark.parametrize("count", [3, 11, 40])
def test_an_estimated_matrix_leaves_every_sector_a_shock(count):
    split = checked_split(bank_books.estimated_matrix(np.random.default_rng(count), count))
    assert split.stds.min() > 0.1


@pytest.mark.parametrize("count", [2, 5, 200])
@pytest.mark.parametrize("shared", [0, 0.3, 1])
def test_one_number_for_all_pairs_leaves_one_factor(shared, count):
    split = checked_split(from_loadings(np.full((count, 1), np.sqrt(shared))))
    assert split.loadings.shape[1] == (shared > 0)
    assert_allclose(split.stds, np.sqrt(1 - shared), atol=ALLOWED)


@pytest.mark.parametrize(("rank", "count"), [(1, 6), (1, 30), (2, 12), (3, 20), (3, 40)])
@pytest.mark.parametrize("seed", range(3))
def test_a_few_common_factors_are_found(seed, rank, count):
    rng = np.random.default_rng(seed)
    loadings = rng.normal(size=(count, rank))
    lengths = rng.uniform(0.4, 0.9, count)
    loadings *= (lengths / np.linalg.norm(loadings, axis=1))[:, None]
    split = checked_split(from_loadings(loadings))
    assert split.loadings.shape[1] == rank
    assert_allclose(split.stds**2, 1 - lengths**2, atol=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_any_four_sectors_leave_three_factors_at_most(seed):
    matrix = np.corrcoef(np.random.default_rng(seed).normal(size=(4, 7)))
    assert checked_split(matrix).loadings.shape[1] <= 3


@pytest.mark.parametrize("gap", [0, 1e-13, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2])
@pytest.mark.parametrize("months", [3, 6, 12])
def test_fewer_observations_than_sectors(months, gap):
    singular = np.corrcoef(np.random.default_rng(months).normal(size=(12, months)))
    split = checked_split((1 - gap) * singular + gap * np.eye(12))
    if gap <= 1e-10:
        assert split.loadings.shape[1] == months - 1


@pytest.mark.parametrize("gap", [0, 1e-12, 1e-9, 1e-6, 1e-3])
@pytest.mark.parametrize("sign", [1, -1])
def test_twin_sectors_leave_the_others_their_shocks(sign, gap):
    matrix = from_loadings(np.array([[0.6, 0.7, 0.5, 0.8, 0.4, 0.7, 0.6 * sign]]).T)
    matrix[0, -1] = matrix[-1, 0] = sign * (1 - gap)
    split = checked_split(matrix)
    assert split.loadings.shape[1] <= LOW_RANK
    assert split.stds[1:-1].min() > 0.5


@pytest.mark.parametrize("count", [2, 3, 8])
def test_the_most_negative_correlation(count):
    split = checked_split(np.where(np.eye(count, dtype=bool), 1, -1 / (count - 1)))
    assert split.loadings.shape[1] == count - 1
