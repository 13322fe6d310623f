"""Several factors and the t copula against enumeration, convolution and simulation."""

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose

import haarloss as hl

SCENARIOS = 200_000
NEGATIVE = [[1, -0.4, 0.5], [-0.4, 1, 0.1], [0.5, 0.1, 1]]
# Factors at these angles in a plane make a singular matrix.
ANGLES = np.array([0, 0.5, 1.2, 2.0])
SMALL_MODELS = {
    "student": ({}, {"dof": 5}),
    "cauchy": ({}, {"dof": 1}),
    "half a degree of freedom": ({}, {"dof": 0.5}),
    "student without correlation": ({"rho": 0}, {"dof": 3}),
    "student with large PDs": ({"pd": [0, 0.03, 0.5, 0.8, 1, 0.02, 0.01, 0.1]}, {"dof": 3}),
    "independent sectors": ({"sector": [0, 1] * 4}, {"factor_correlation": 0}),
    "opposite sectors": ({"sector": [0, 1] * 4}, {"factor_correlation": -1}),
    "three sectors": ({"sector": list("cabcabca")}, {"factor_correlation": NEGATIVE}),
    "singular": (
        {"sector": [0, 1, 2, 3] * 2},
        {"factor_correlation": np.cos(ANGLES[:, None] - ANGLES)},
    ),
    "one signed weight": ({"weights": [[2], [-1], [1], [0.1]] * 2}, {}),
    "weights": (
        {"weights": np.random.default_rng(0).normal(size=(8, 2))},
        {"factor_correlation": 0.3},
    ),
    "student sectors": ({"sector": [0, 1] * 4}, {"factor_correlation": 0.4, "dof": 6}),
}


@pytest.mark.parametrize(("changes", "options"), SMALL_MODELS.values(), ids=SMALL_MODELS)
def test_a_small_book_matches_enumeration(changes, options):
    rng = np.random.default_rng(1)
    columns = {"pd": rng.uniform(0.005, 0.08, 8), "rho": rng.uniform(0.1, 0.45, 8)}
    book = hl.Portfolio(rng.lognormal(size=8), **columns | changes)
    loss, exact = hl.loss_distribution(book, **options), oracles.enumeration(book, **options)
    for level in (0.9, 0.999, 0.99999):
        assert loss.value_at_risk(level) == pytest.approx(exact.value_at_risk(level), rel=1e-4)
        expected = exact.expected_shortfall(level)
        assert loss.expected_shortfall(level) == pytest.approx(expected, rel=1e-4)
    shares = loss.contributions(0.999)
    expected = oracles.enumerated_contributions(book, 0.999, **options)
    assert_allclose([shares.value_at_risk, shares.expected_shortfall], expected, 1e-3, atol=1e-8)
    covariances = oracles.enumerated_covariances(book, **options)
    assert_allclose(shares.std * exact.std(), covariances, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("correlation", [-0.6, 0.7])
def test_two_sectors_of_pools_match_convolution(correlation):
    counts = [150, 10, 100, 4]
    book = hl.Portfolio(
        np.repeat([1, 6, 2, 20], counts),
        np.repeat([0.02, 0.005, 0.01, 0.003], counts),
        rho=np.repeat([0.1, 0.2, 0.3, 0.25], counts),
        sector=np.repeat([0, 0, 1, 1], counts),
    )
    loss = hl.loss_distribution(book, factor_correlation=correlation)
    exact = oracles.two_pooled_sectors(book, factor_correlation=correlation, step=0.1)
    for level in (0.99, 0.9999):
        assert loss.value_at_risk(level) == exact.value_at_risk(level)
        expected = exact.expected_shortfall(level)
        assert loss.expected_shortfall(level) == pytest.approx(expected, rel=1e-4)
    assert loss.std() == pytest.approx(exact.std(), rel=1e-8)


def chain(count, neighbours):
    """Correlations that fall with distance, which no single common factor gives."""
    return neighbours ** abs(np.subtract.outer(range(count), range(count)))


def many_factor_book(names=100, **columns):
    rng = np.random.default_rng(2)
    pd = rng.choice([0.005, 0.02, 0.05], names)
    return hl.Portfolio(rng.lognormal(0, 0.6, names), pd, rho=0.25, lgd=0.45, **columns)


MANY_FACTORS = {
    "chain": ({"sector": np.arange(100) % 7}, {"factor_correlation": chain(7, 0.7)}),
    "fifty sectors": ({"sector": np.arange(100) % 50}, {"factor_correlation": chain(50, 0.97)}),
    "dense weights": (
        {"weights": np.random.default_rng(3).uniform(-0.3, 1, (100, 6))},
        {"factor_correlation": chain(6, 0.4)},
    ),
    "dense weights, student and beta": (
        {"weights": np.random.default_rng(4).uniform(size=(100, 4)), "lgd_std": [0, 0.4] * 50},
        {"factor_correlation": chain(4, 0.5), "dof": 7},
    ),
}


@pytest.mark.parametrize(("columns", "options"), MANY_FACTORS.values(), ids=MANY_FACTORS)
def test_many_factors_agree_with_simulation(columns, options):
    book = many_factor_book(**columns)
    loss = hl.loss_distribution(book, **options)
    sample = oracles.simulation(book, SCENARIOS, **options)
    assert sample.value_at_risk(0.99).agrees_with(loss.value_at_risk(0.99))
    assert sample.expected_shortfall(0.99).agrees_with(loss.expected_shortfall(0.99))
    assert oracles.Sample((sample.losses - loss.mean()) ** 2).mean().agrees_with(loss.std() ** 2)
    shares = loss.contributions(0.99).expected_shortfall
    assert sample.shortfall_contributions(0.99).agrees_with(shares)


def independent_sectors(*sectors):
    """A book from (names, loss, PD, rho) of each sector, and the convolution of their laws."""
    masses = np.ones(1)
    for names, loss, pd, rho in sectors:
        own = oracles.pooled(hl.Portfolio(np.full(names, loss), pd, rho=rho))
        masses = np.convolve(masses, own.probabilities)
    sector = np.repeat(np.arange(len(sectors)), [names for names, *_ in sectors])
    _, loss, pd, rho = np.array(sectors)[sector].T
    book = hl.Portfolio(loss, pd, rho=rho, sector=sector)
    return book, oracles.Discrete(np.arange(masses.size), masses)


@pytest.mark.usefixtures("joint_route")
def test_the_stated_error_covers_the_sampling_error():
    book, exact = independent_sectors(*[(60, 1, 0.03, 0.04)] * 5)
    found = set()
    for seed in range(3):
        loss = hl.loss_distribution(book, factor_correlation=0, seed=seed)
        missed = abs(loss.expected_shortfall(0.99) - exact.expected_shortfall(0.99))
        assert missed <= loss.error(0.99).expected_shortfall
        found.add(loss.expected_shortfall(0.99))
    assert len(found) == 3


def rare_sectors(pd):
    """The last sector seldom loses, and then loses much: plain samples all pass it by."""
    return independent_sectors(*[(20, 1, 0.02, 0.04)] * 3, (20, 10, pd, 0.9))


@pytest.mark.parametrize("pd", [3e-6, 3e-7])
def test_a_rare_sector_is_integrated(pd):
    book, exact = rare_sectors(pd)
    found = hl.loss_distribution(book, factor_correlation=0, tol=1e-6).expected_shortfall(0.999)
    assert found == pytest.approx(exact.expected_shortfall(0.999), rel=1e-6)


@pytest.mark.usefixtures("joint_route")
def test_the_stated_error_covers_a_rare_sector_that_is_sampled():
    book, exact = rare_sectors(3e-6)
    loss = hl.loss_distribution(book, factor_correlation=0, tol=1e-2)
    found = loss.expected_shortfall(0.999)
    assert abs(found - exact.expected_shortfall(0.999)) <= loss.error(0.999).expected_shortfall


def test_a_fraction_of_a_degree_of_freedom():
    book = hl.Portfolio([2.85, 2.1, 2.06], [2.4e-5, 9.8e-3, 4.8e-6], rho=0.01)
    loss, exact = (
        hl.loss_distribution(book, dof=0.25, tol=1e-6),
        oracles.enumeration(book, dof=0.25, refine=4),
    )
    for level in (0.9, 0.999):
        assert loss.expected_shortfall(level) == pytest.approx(
            exact.expected_shortfall(level), rel=1e-6
        )
    assert loss.std() == pytest.approx(exact.std(), rel=1e-6)


@pytest.mark.parametrize(
    "steep", [(200, 1, 1e-4, 0.6), (200, 1, 1e-5, 0.8), (200, 1, 1e-5, 0.97)], ids=str
)
@pytest.mark.parametrize("mild", [1, 2])
def test_a_steep_sector_beside_mild_ones(mild, steep):
    book, exact = independent_sectors(*[(20, 1, 0.02, 0.04)] * mild, steep)
    found = hl.loss_distribution(book, factor_correlation=0).expected_shortfall(0.999)
    assert found == pytest.approx(exact.expected_shortfall(0.999), rel=1e-4)


@pytest.mark.usefixtures("joint_route")
def test_a_second_way_to_a_large_loss_is_sampled():
    """The main axis follows the third sector, but most of this tail comes from the last."""
    sectors = [(10, 10, 0.05, 0.03)] * 2 + [(15, 10, 0.02, 0.5), (40, 11, 7e-4, 0.5)]
    book, exact = independent_sectors(*sectors)
    loss = hl.loss_distribution(book, factor_correlation=0, tol=1e-2)
    missed = abs(loss.expected_shortfall(0.9999) - exact.expected_shortfall(0.9999))
    assert missed <= loss.error(0.9999).expected_shortfall
