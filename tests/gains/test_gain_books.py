"""Books with short positions or rating migration, as built from arrays."""

import pickle

import numpy as np
import pandas
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import haarloss as hl

LOSSES = [[-1.0, 0.0, 6.0], [2.0, 0.0, -8.0]]
CHANCES = [[0.1, 0.8, 0.1], [0.2, 0.75, 0.05]]


def test_a_negative_exposure_needs_the_option():
    with pytest.raises(hl.PortfolioError, match=r"shorts=True.*row 1 has -2"):
        hl.Portfolio([1, -2], 0.1)
    with pytest.raises(hl.PortfolioError, match="finite: row 0 has -inf"):
        hl.Portfolio([-np.inf], 0.1, shorts=True)
    with pytest.raises(TypeError, match="shorts must be True or False"):
        hl.Portfolio(1, 0.1, shorts="no")


def test_exposure_is_gross_and_expected_loss_is_net():
    book = hl.Portfolio([30, -10], [0.1, 0.2], lgd=0.5, rho=0.2, shorts=True)
    restored = pickle.loads(pickle.dumps(book))
    assert (restored.shorts, restored.total_exposure) == (True, 40)
    assert restored.expected_loss == pytest.approx(0.5)
    assert not hl.Portfolio(1, 0.1).shorts


def test_a_migration_book_is_a_portfolio_of_its_defaults():
    book = hl.MigrationPortfolio(LOSSES, CHANCES, loading=0.5, ids=["a", "b"])
    assert isinstance(book, hl.Portfolio)
    assert_array_equal([book.pd, book.exposure * book.lgd], [[0.1, 0.05], [6, -8]])
    assert book.expected_loss == pytest.approx(0.5)
    assert repr(book) == "<MigrationPortfolio: 2 rows, 3 states, expected loss 0.5>"
    restored = pickle.loads(pickle.dumps(book))
    for name in ("losses", "probabilities", "rho", "ids", "exposure"):
        assert_array_equal(getattr(restored, name), getattr(book, name))


def test_the_tables_are_private_and_read_only():
    losses = np.array(LOSSES)
    book = hl.MigrationPortfolio(losses, CHANCES)
    losses[0, 0] = 99
    assert book.losses.tolist() == LOSSES
    for table in (book.losses, book.probabilities):
        with pytest.raises(ValueError, match="read-only"):
            table[0, 0] = 1


def test_one_row_holds_for_all():
    assert hl.MigrationPortfolio(LOSSES, CHANCES[0]).probabilities.tolist() == [CHANCES[0]] * 2
    assert hl.MigrationPortfolio(LOSSES[0], CHANCES).losses.tolist() == [LOSSES[0]] * 2
    assert hl.MigrationPortfolio(LOSSES[0], CHANCES[0], rho=[0.1] * 3).losses.shape == (3, 3)


def test_frames_are_paired_by_their_index():
    losses = pandas.DataFrame(LOSSES, ["a", "b"], ["up", "same", "D"])
    chances = pandas.DataFrame(CHANCES, ["a", "b"], losses.columns)
    book = hl.MigrationPortfolio(losses, chances[::-1], rho=pandas.Series({"b": 0.3, "a": 0.1}))
    assert (book.probabilities.tolist(), book.rho.tolist()) == (CHANCES, [0.1, 0.3])
    assert hl.MigrationPortfolio(losses, chances.loc["b"]).pd.tolist() == [0.05, 0.05]
    with pytest.raises(hl.PortfolioError, match="states in one order"):
        hl.MigrationPortfolio(losses, chances[["D", "same", "up"]])


@pytest.mark.parametrize(
    ("losses", "chances", "more", "message"),
    [
        (LOSSES, [CHANCES[0], [0.2, 0.7, 0.05]], {}, "add up to 1.*row 1 has a sum of 0.95"),
        (LOSSES, [-0.1, 1.0, 0.1], {}, r"probabilities must be in \[0, 1\]"),
        ([[0, np.nan]], [0.9, 0.1], {}, "losses must be finite: row 0"),
        (LOSSES, [0.9, 0.1], {}, "the same states"),
        ([[1.0]], [1.0], {}, "at least two states"),
        (LOSSES, [CHANCES[0]] * 3, {}, "losses has 2, probabilities has 3"),
        (np.zeros((0, 3)), CHANCES[0], {}, "empty"),
        (1.0, CHANCES, {}, "rows x states"),
        (LOSSES, [CHANCES[0], [0.2, 0.7, 0.1]], {"borrower": "x"}, "'x' must agree on probab"),
        (LOSSES, CHANCES[0], {"borrower": "x", "rho": [0.1, 0.2]}, "'x' must agree on rho"),
    ],
)
def test_bad_tables_are_refused(losses, chances, more, message):
    with pytest.raises(hl.PortfolioError, match=message):
        hl.MigrationPortfolio(losses, chances, **more)


def test_chances_in_single_precision_are_made_to_add_up():
    book = hl.MigrationPortfolio(LOSSES, np.float32(CHANCES))
    assert_allclose(book.probabilities.sum(axis=1), 1, rtol=1e-15)


@pytest.mark.parametrize(
    ("book", "part"),
    [
        (hl.Portfolio([1, -2], 0.1, rho=0.2, shorts=True), "short positions"),
        (hl.MigrationPortfolio(LOSSES, CHANCES, rho=0.2), "rating migration"),
    ],
)
def test_methods_for_defaults_alone_name_both_parts(book, part):
    with pytest.raises(ValueError, match=f"haar_approximation cannot be combined with {part}"):
        hl.haar_approximation(book)
    with pytest.raises(ValueError, match=rf"CreditRisk\+ cannot be combined with {part}"):
        hl.creditrisk_plus(book, sector_variance=1)
