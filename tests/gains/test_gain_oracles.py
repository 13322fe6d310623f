"""The oracles agree with one another, with the default model's, and with published figures."""

import gain_books
import gain_oracles
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtri

import haarloss as hl

COLUMNS = {"pd": [0.02, 0.1, 0.05, 0.03], "rho": [0.1, 0.3, 0.2, 0.25]}
MODELS = [{}, {"dof": 5}, {"factor_correlation": 0.4}]


def factors(options):
    return {"sector": [0, 1, 0, 1]} if "factor_correlation" in options else {}


@pytest.mark.parametrize("options", MODELS, ids=str)
def test_long_books_agree_with_the_default_oracle(options):
    book = hl.Portfolio([3, 5, 7, 13], **COLUMNS, **factors(options))
    exact, found = oracles.enumeration(book, **options), gain_oracles.Enumeration(book, **options)
    assert_allclose(found.probabilities, exact.probabilities, rtol=1e-7)
    shares = oracles.enumerated_contributions(book, 0.99, **options)
    assert_allclose(found.contributions(0.99), shares, rtol=1e-7, atol=1e-12)
    assert_allclose(found.covariances(), oracles.enumerated_covariances(book, **options), rtol=1e-7)


@pytest.mark.parametrize("options", MODELS, ids=str)
def test_convolution_agrees_with_enumeration(options):
    losses = [[-2, 0, 9], [0, 1, 14], [3, 0, -11], [-1, 0, 6]]
    chances = [[0.1, 0.85, 0.05], [0.9, 0.09, 0.01], [0.02, 0.9, 0.08], [0, 0.97, 0.03]]
    book = hl.MigrationPortfolio(losses, chances, rho=COLUMNS["rho"], **factors(options))
    grid = np.arange(-15, 35) + 0.5
    exact = gain_oracles.Enumeration(book, **options).sf(grid)
    assert_allclose(
        gain_oracles.convolution(book, 1, **options).sf(grid), exact, rtol=0, atol=1e-11
    )


@pytest.mark.parametrize("options", MODELS, ids=str)
def test_the_linked_oracle_agrees_with_simulation_and_keeps_the_mean(options):
    book = hl.Portfolio([3, 5, 7, 13], lgd=[0.2, 0.4, 1, 0.6], **COLUMNS, **factors(options))
    exact = gain_oracles.Linked(book, **options)
    sample = gain_oracles.simulation(book, 200_000, **options, **gain_books.LINK)
    assert exact.mean() == pytest.approx(book.expected_loss, rel=1e-9)
    assert sample.value_at_risk(0.995).agrees_with(exact.value_at_risk(0.995))
    shares = exact.contributions(0.995).expected_shortfall
    assert sample.shortfall_contributions(0.995).agrees_with(shares)


@pytest.mark.parametrize("name", ["net_short", "migration_six"])
def test_reference_values(name):
    book, values = gain_books.reference_book(name), gain_books.REFERENCE[name]
    is_whole = name == "net_short"
    exact = gain_oracles.convolution(book, 1) if is_whole else gain_oracles.Enumeration(book)
    for figure in ("value_at_risk", "expected_shortfall"):
        found = [getattr(exact, figure)(level) for level in values["levels"]]
        assert_allclose(found, values[figure], rtol=1e-9)


@pytest.mark.parametrize(("conditional_pd", "pd", "lgd", "printed"), gain_books.FRYE_JACOBS)
def test_the_link_gives_the_published_lgd(conditional_pd, pd, lgd, printed):
    factor = (ndtri(pd) - np.sqrt(0.8) * ndtri(conditional_pd)) / np.sqrt(0.2)
    assert round(gain_oracles.linked_lgd(pd, lgd, 0.2, factor), 4) == printed
