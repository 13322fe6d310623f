"""pandas inputs are paired by label, or by position with a warning."""

import pickle
import subprocess
import sys

import numpy as np
import pandas
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas import Series

import haarloss as hl

LOANS = pandas.DataFrame(
    {
        "exposure": [100.0, 1.0, 10.0],
        "pd": [0.002, 0.2, 0.05],
        "lgd": [0.4, 0.5, 0.6],
        "lgd_std": [0.1, 0.0, 0.2],
        "rho": [0.1, 0.2, 0.3],
        "sector": ["x", "y", "x"],
        "borrower": ["p", "q", "r"],
        "ids": ["one", "two", "three"],
    },
    index=["a", "b", "c"],
)
TURN = [1, 2, 0]  # not its own inverse, so that the wrong direction shows
INDEXES = {
    "text": LOANS.index,
    "default": pandas.RangeIndex(3),
    "dates": pandas.date_range("2020-01-01", periods=3, tz="UTC"),
    "two levels": pandas.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)]),
    "categories": pandas.CategoricalIndex(["c", "a", "b"]),
}


def test_the_expected_loss_of_two_series_in_different_orders():
    book = hl.Portfolio(Series({"a": 100, "b": 1}), Series({"b": 0.2, "a": 0.002}), rho=0.2)
    assert book.expected_loss == pytest.approx(0.4)


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
@pytest.mark.parametrize("field", LOANS.columns[1:])
def test_each_field_follows_the_first(field, index):
    loans = LOANS.set_axis(index)
    book = hl.Portfolio(**dict(loans.items()) | {field: loans[field].iloc[TURN]})
    assert_array_equal(getattr(book, field), loans[field])


def test_loading_weights_and_categories_follow_too():
    weights = pandas.DataFrame({"f": [1.0, 2, 3], "g": [4.0, 5, 6]}, LOANS.index)
    turned = LOANS.iloc[TURN]
    book = hl.Portfolio(
        LOANS.exposure,
        0.1,
        loading=turned.rho,
        weights=weights.iloc[TURN],
        borrower=turned.borrower.astype("category"),
    )
    assert_allclose(book.rho, LOANS.rho**2)
    assert_array_equal(book.weights, weights)
    assert_array_equal(book.borrower, LOANS.borrower)


@pytest.mark.parametrize(
    ("first", "second", "reason"),
    [("abc", "bad", "'d'"), ("aab", "aba", "'a' is repeated"), ("aab", "abc", "'a' is repeated")],
)
def test_labels_that_settle_nothing_warn_at_the_callers_line(first, second, reason):
    with pytest.warns(UserWarning, match=f"pd is paired with exposure by position.*{reason}") as w:
        book = hl.Portfolio(Series([1, 2, 3], list(first)), Series([0.1, 0.2, 0.3], list(second)))
    assert book.pd.tolist() == [0.1, 0.2, 0.3]
    assert [each.filename for each in w] == [__file__]


def test_identical_indexes_need_not_be_unique():
    book = hl.Portfolio(Series([1, 2], ["a", "a"]), Series([0.1, 0.2], ["a", "a"]), lgd=[1, 0.5])
    assert book.expected_loss == pytest.approx(0.3)


def test_series_of_different_lengths_are_refused():
    with pytest.raises(hl.PortfolioError, match="exposure has 2, pd has 3"):
        hl.Portfolio(LOANS.exposure[:2], LOANS.pd)


def test_a_bare_array_among_series_in_two_orders_warns():
    pd = LOANS.pd.iloc[TURN]
    with pytest.warns(UserWarning, match=r"order of exposure.*no labels \(rho\)"):
        hl.Portfolio(LOANS.exposure, pd, rho=hl.basel.correlation(pd))
    book = hl.Portfolio(LOANS.exposure, pd, rho="basel", lgd=np.full(3, 0.5))
    assert_allclose(book.rho, hl.basel.correlation(LOANS.pd))


def test_ids_that_repeat_an_index_move_with_it():
    pd = LOANS.pd.iloc[TURN]
    book = hl.Portfolio(LOANS.exposure, pd, ids=pd.index)
    assert (book.ids.tolist(), book.pd.tolist()) == (list("abc"), LOANS.pd.tolist())


def test_series_that_are_indexed_by_the_ids_follow_them():
    book = hl.Portfolio(LOANS.exposure, LOANS.pd, ids=["b", "c", "a"])
    assert book.exposure.tolist() == [1, 10, 100]
    with pytest.warns(UserWarning, match="pd is paired with ids by position"):
        hl.Portfolio([1, 10, 100], LOANS.pd, ids=["b", "c", "d"])


def test_new_numbers_for_the_rows_of_a_sorted_frame_move_nothing():
    loans = LOANS.reset_index().iloc[TURN]
    assert hl.Portfolio(loans.exposure, loans.pd, ids=range(3)).exposure.tolist() == [1, 10, 100]


def test_a_series_beside_a_file_follows_its_ids(tmp_path):
    path = tmp_path / "loans.csv"
    path.write_text("id,exposure,lgd,rho\n11,100,1,0.2\n12,1,1,0.2\n")
    pd = Series({12: 0.2, 11: 0.002})
    assert hl.read_portfolio(path, pd=pd).expected_loss == pytest.approx(0.4)
    with pytest.warns(UserWarning, match=r"pd is paired with ids by position.*13"):
        hl.read_portfolio(path, pd=pd.rename({11: 13}))
    exact = hl.loss_distribution(hl.Portfolio([100, 1], [0.002, 0.2], rho=0.2))
    found = hl.run_batch({"book": path}, levels=0.99, pd=pd)["book"]
    assert found.expected_shortfall == pytest.approx(exact.expected_shortfall(0.99))


def test_a_series_beside_a_frame_follows_its_index_or_its_key():
    loans, turned = LOANS[["exposure", "lgd", "rho", "ids"]], LOANS.iloc[TURN]
    for pd in (turned.pd, turned.set_index("ids").pd, turned.pd.set_axis(list(turned.ids))):
        assert_array_equal(hl.Portfolio.from_frame(loans, pd=pd).pd, LOANS.pd)
    with pytest.warns(UserWarning, match="pd is paired with the rows by position"):
        hl.Portfolio.from_frame(loans, pd=LOANS.pd.set_axis(list("xyz")))


def shares_of(book):
    return hl.loss_distribution(book).contributions(0.99)


BY_SECTOR = [100 * 0.002 + 10 * 0.05, 0.2]


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_by_follows_the_books_index_through_pickles(index):
    loans = LOANS.set_axis(index)
    book = hl.Portfolio(loans.exposure, loans.pd, rho=0.2)
    stored = pickle.loads(pickle.dumps(shares_of(pickle.loads(pickle.dumps(book)))))
    framed = hl.Portfolio.from_frame(loans[["exposure", "pd", "rho"]], lgd=1)
    for shares in (shares_of(book), stored, shares_of(framed)):
        assert_allclose(shares.by(loans.sector.iloc[TURN]).expected_loss, BY_SECTOR)


def test_by_follows_the_ids():
    shares = shares_of(hl.Portfolio([100, 1, 10], LOANS.pd.to_numpy(), rho=0.2, ids=list("abc")))
    sectors = shares.by(LOANS.sector.iloc[TURN])
    assert_allclose(sectors.expected_loss, BY_SECTOR)
    assert_allclose(shares.by(Series(["x", "y", "x"])).expected_loss, BY_SECTOR)
    assert_allclose(sectors.by(Series({"y": "east", "x": "west"})).expected_loss, BY_SECTOR[::-1])
    with pytest.warns(UserWarning, match="labels is paired with the rows by position"):
        assert_allclose(shares.by(LOANS.sector.set_axis(list("bad"))).expected_loss, BY_SECTOR)


def test_by_warns_where_labels_could_be_ids_or_row_numbers():
    shares = shares_of(hl.Portfolio([100, 1, 10], LOANS.pd.to_numpy(), rho=0.2, ids=TURN))
    with pytest.warns(UserWarning, match="ids or numbers of rows"):
        assert_allclose(shares.by(Series(["x", "y", "x"])).expected_loss, BY_SECTOR)


def test_basel_aligns_every_argument():
    others = {
        "lgd": LOANS.lgd,
        "maturity": Series([1, 3, 5], LOANS.index),
        "sales": Series([5, 20, 80], LOANS.index),
        "financial": Series([True, False, False], LOANS.index),
    }
    bare = {name: each.to_numpy() for name, each in others.items()}
    turned = {name: each.iloc[TURN] for name, each in others.items()}
    pd = LOANS.pd.to_numpy()
    assert_array_equal(hl.basel.capital(LOANS.pd, **turned), hl.basel.capital(pd, **bare))
    assert_array_equal(
        hl.basel.correlation(LOANS.pd, sales=turned["sales"], financial=turned["financial"]),
        hl.basel.correlation(pd, sales=bare["sales"], financial=bare["financial"]),
    )
    with pytest.warns(UserWarning, match="lgd is paired with pd by position"):
        hl.basel.capital(LOANS.pd, LOANS.lgd.set_axis(list("xyz")))


def test_basel_aligns_both_axes_of_frames():
    pd = pandas.DataFrame({"base": LOANS.pd, "stress": 2 * LOANS.pd})
    lgd = pandas.DataFrame({"base": LOANS.lgd, "stress": LOANS.lgd + 0.2})
    exact = hl.basel.capital(pd.to_numpy(), lgd.to_numpy())
    assert_array_equal(hl.basel.capital(pd, lgd.iloc[TURN, ::-1]), exact)
    by_scenario = hl.basel.capital(pd, Series({"stress": 0.6, "base": 0.4}))
    assert_array_equal(by_scenario, hl.basel.capital(pd.to_numpy(), [0.4, 0.6]))


def test_a_book_from_series_opens_and_runs_without_pandas():
    weights = pandas.DataFrame({"f": 1.0, "g": LOANS.lgd})
    stored = pickle.dumps(hl.Portfolio(LOANS.exposure, LOANS.pd, rho=0.2, weights=weights))
    script = (
        "import pickle, sys, haarloss\n"
        "book = pickle.load(sys.stdin.buffer)\n"
        "haarloss.loss_distribution(book, factor_correlation=0.5).std()\n"
        "sys.exit('pandas' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], input=stored).returncode == 0


@pytest.mark.parametrize("turn", [[0, 1], [1, 0]])
def test_the_levels_of_an_index_are_matched_by_name(turn):
    index = pandas.MultiIndex.from_tuples([(1, 2), (2, 1)], names=["client", "facility"])
    book = hl.Portfolio(Series([100, 1], index), Series([0.002, 0.4], index).swaplevel().iloc[turn])
    assert book.pd.tolist() == [0.002, 0.4]
    shares = shares_of(hl.Portfolio(Series([100, 1], index), book.pd, rho=0.2))
    sectors = Series(["x", "y"], index).swaplevel().iloc[turn]
    assert_allclose(shares.by(sectors).expected_loss, [0.2, 0.4])


@pytest.mark.parametrize("key", ["ids", "borrower"])
def test_series_that_are_indexed_by_a_column_of_names_follow_it(key):
    by_name = LOANS.set_index(key).iloc[TURN]
    book = hl.Portfolio(LOANS.exposure, by_name.pd, **{key: LOANS[key]})
    assert_array_equal(book.pd, LOANS.pd)
    for names in (LOANS[key], list(LOANS[key])):
        book = hl.Portfolio(by_name.exposure, by_name.pd, **{key: names})
        assert_array_equal(book.exposure, LOANS.exposure)
        assert_array_equal(getattr(book, key), LOANS[key])
        with pytest.warns(UserWarning, match=rf"order of {key}.*no labels \(exposure\)"):
            hl.Portfolio([100, 1, 10], by_name.pd, **{key: names})


def test_borrowers_that_are_named_after_a_loan_move_nothing():
    book = hl.Portfolio(LOANS.exposure, 0.1, lgd=LOANS.lgd, borrower=["c", "b", "c"])
    assert_array_equal(book.exposure, LOANS.exposure)


def test_a_recovery_beside_a_file_follows_its_ids(tmp_path):
    path = tmp_path / "loans.csv"
    path.write_text("id,exposure,pd,rho\na,100,0.01,0.2\nb,1,0.01,0.2\n")
    book = hl.read_portfolio(path, recovery=Series({"b": 0.75, "a": 0.5}))
    assert book.lgd.tolist() == [0.5, 0.25]


def test_series_in_two_orders_beside_a_file_without_ids_warn(tmp_path):
    path = tmp_path / "loans.csv"
    path.write_text("exposure,rho\n100,0.2\n1,0.2\n10,0.2\n")
    with pytest.warns(UserWarning, match=r"no labels \(exposure\)"):
        hl.read_portfolio(path, pd=LOANS.pd, lgd=LOANS.lgd.iloc[TURN])


def test_weights_from_a_file_meet_the_factor_correlation_by_name(tmp_path):
    path = tmp_path / "loans.csv"
    path.write_text("exposure,f,g,h\n1,1,0,0\n2,0,1,0.5\n3,0.5,0.5,1\n")
    book = hl.read_portfolio(path, pd=0.1, lgd=1, rho=0.5, columns={"weights": list("fgh")})
    matrix = pandas.DataFrame([[1, 0.1, 0.8], [0.1, 1, 0.4], [0.8, 0.4, 1]], [*"fgh"], [*"fgh"])
    by_name = hl.loss_distribution(book, factor_correlation=matrix.iloc[TURN, TURN])
    by_position = hl.loss_distribution(book, factor_correlation=matrix.to_numpy())
    assert by_name.std() == pytest.approx(by_position.std(), rel=1e-12)


def test_the_ends_of_tranches_are_paired_by_label():
    loss = hl.loss_distribution(hl.Portfolio(1.0, 0.1, rho=0.2))
    attach, detach = Series({"junior": 0, "senior": 0.25}), Series({"senior": 1, "junior": 0.25})
    assert_allclose(loss.tranche_loss(attach, detach), [0.025, 0.075], rtol=1e-4)
