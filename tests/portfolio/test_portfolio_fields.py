"""What a Portfolio accepts, and what it gives back."""

import copy
import pickle
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import haarloss as hl

COLUMNS = {
    "exposure": [100.0, 0.0, 50.0],
    "pd": [0.01, 1.0, 0.0],
    "rho": [0.0, 0.2, 0.999],
    "lgd": [0.5, 1.0, 0.0],
    "lgd_std": [0.2, 0.0, 0.0],
    "borrower": ["x", "y", "z"],
    "ids": [7, 8, 9],
}
FACTORS = [{"sector": ["b", "a", "b"]}, {"weights": [[1.0, 0.0], [2.0, -1.0], [0.0, 3.0]]}]
COPIES = {
    "itself": lambda book: book,
    "pickled": lambda book: pickle.loads(pickle.dumps(book)),
    "deep copy": copy.deepcopy,
}


@pytest.mark.parametrize("copied", COPIES.values(), ids=COPIES)
@pytest.mark.parametrize("factors", FACTORS, ids=["sector", "weights"])
def test_columns_keep_their_order_and_are_read_only(factors, copied):
    book = copied(hl.Portfolio(**COLUMNS, **factors))
    assert len(book) == 3
    for field, given in (COLUMNS | factors).items():
        column = getattr(book, field)
        assert_array_equal(column, given)
        with pytest.raises(ValueError, match="read-only"):
            column[0] = column[1]
        with pytest.raises(ValueError, match="WRITEABLE"):
            column.flags.writeable = True
        with pytest.raises(AttributeError):
            setattr(book, field, given)


@pytest.mark.parametrize("factors", FACTORS, ids=["sector", "weights"])
def test_the_callers_arrays_are_copied_and_left_writable(factors):
    arrays = {field: np.array(given) for field, given in (COLUMNS | factors).items()}
    book = hl.Portfolio(**arrays)
    for field, given in (COLUMNS | factors).items():
        arrays[field][0] = arrays[field][1]
        assert_array_equal(getattr(book, field), given)


def test_scalars_broadcast():
    book = hl.Portfolio(10, [0.1, 0.2], rho=0.3, sector="a")
    assert_array_equal(book.exposure, [10, 10])
    assert_array_equal(book.rho, [0.3, 0.3])
    assert_array_equal(book.sector, ["a", "a"])


def test_defaults():
    book = hl.Portfolio(10, 0.1, rho=0.3)
    assert (len(book), book.lgd.tolist(), book.lgd_std.tolist()) == (1, [1], [0])
    assert (book.sector, book.weights, book.borrower, book.ids) == (None,) * 4


@pytest.mark.parametrize(
    "exposure",
    [
        (1, 2, 3),
        range(1, 4),
        *(np.array([1, 2, 3], dtype) for dtype in ("i1", "u8", "f2", "f4", "g", ">f8", "O")),
        np.arange(3.0, 0, -1)[::-1],
        np.array([[1.0, 9], [2, 9], [3, 9]])[:, 0],
        np.ma.array([1, 2, 3]),
        pandas.Series([1, 2, 3], index=[2, 0, 1]),
        pandas.Series([1, 2, 3], dtype="Int64"),
        [Decimal(1), Fraction(2), 3],
    ],
)
def test_any_real_array_like_is_an_exposure(exposure):
    book = hl.Portfolio(exposure, 0.5, rho=0)
    assert book.exposure.dtype == np.float64
    assert_array_equal(book.exposure, [1, 2, 3])
    assert hl.loss_distribution(book).cdf(3) == pytest.approx(5 / 8)


def test_small_integers_do_not_overflow_in_the_total():
    assert hl.Portfolio(np.full(3, 100, np.int8), 0.1, rho=0).total_exposure == 300


def test_loading_is_the_root_of_rho():
    assert_allclose(hl.Portfolio([1, 1], 0.1, loading=[0.5, 0.8]).rho, [0.25, 0.64])


def test_basel_rho_is_the_corporate_formula():
    pd = np.array([0, 0.001, 0.02, 1])
    share = (1 - np.exp(-50 * pd)) / (1 - np.exp(-50))
    assert_allclose(hl.Portfolio(1, pd, rho="basel").rho, 0.12 * share + 0.24 * (1 - share))


def test_totals_and_repr():
    book = hl.Portfolio([1000, 3000], [0.1, 0.01], rho=0.1, lgd=0.5)
    assert (book.total_exposure, book.expected_loss) == (4000, pytest.approx(65))
    assert repr(book) == "<Portfolio: 2 rows, exposure 4,000, expected loss 65>"


@pytest.mark.parametrize("copied", COPIES.values(), ids=COPIES)
def test_a_book_needs_no_rho_and_keeps_its_weights(copied):
    weights = [[0.2, 0.3], [0.2, 0.3], [0.0, 0.0]]
    book = copied(hl.Portfolio([1, 2, 3], 0.1, weights=weights, borrower=[1, 1, 2]))
    assert book.rho is None
    assert book.weights.tolist() == weights


@pytest.mark.parametrize("model", [hl.loss_distribution, hl.haar_approximation])
def test_the_copula_models_ask_for_rho(model):
    with pytest.raises(hl.PortfolioError, match=r"needs the asset correlation.*rho.*loading"):
        model(hl.Portfolio([1, 2], 0.1))


def test_minus_zero_is_zero_and_hides_no_bad_value():
    assert hl.Portfolio([-0.0, 2], [0.5, -0.0]).total_exposure == 2
    with pytest.raises(hl.PortfolioError, match=r"row 1 has 1\.5"):
        hl.Portfolio(1, [-0.0, 1.5])


@pytest.mark.parametrize(
    "sector",
    [
        np.array([3, 0, 3, 1]),
        np.array([3, 0, 3, 1], ">i4"),
        np.array([1, -1, 1, 0], np.int8),
        np.tile(np.array([127, -128, 127, 0], np.int8), 80),
        np.array([2**64 - 1, 2**64 - 3, 2**64 - 1, 2**64 - 2], np.uint64),
        np.array([10**12, -5, 10**12, 7]),
        np.arange(600) % 300,
        pandas.Series([30, 10, 30, 20], dtype="category"),
        pandas.Categorical(list("zazm"), categories=["z", "unused", "a", "m"]),
        pandas.CategoricalIndex(list("zazm")),
    ],
    ids=lambda sector: f"{len(sector)} of {sector.dtype}",
)
def test_compact_labels_come_back_as_given_and_sort_by_value(sector):
    book, values = hl.Portfolio(1, 0.1, sector=sector), np.asarray(sector)
    for found, exact in zip(
        book._encoded("sector"), np.unique(values, return_inverse=True), strict=True
    ):
        assert_array_equal(found, exact)
    assert_array_equal(book.sector, values)
    assert book.sector.dtype == values.dtype
    assert not book.sector.flags.writeable


def test_a_categorical_is_copied_and_checked():
    sector = pandas.Categorical(["a", "b"])
    book = hl.Portfolio(1, 0.1, sector=sector)
    sector[0] = None
    assert book.sector.tolist() == ["a", "b"]
    with pytest.raises(hl.PortfolioError, match=r"sector.*missing.*row 0"):
        hl.Portfolio(1, 0.1, sector=sector)


@pytest.mark.parametrize("count", [1, 10, 1024, 1025])
def test_many_text_labels_are_numbered_in_sorted_order(count):
    names = np.array([f"\u00e9{number}" * (number % 3 + 1) for number in range(count)])
    sector = names[np.random.default_rng(0).permutation(5 * 1025) % count]
    distinct, codes = hl.Portfolio(1, 0.1, sector=sector)._encoded("sector")
    assert distinct.tolist() == sorted(names.tolist())
    assert distinct[codes].tolist() == sector.tolist()
