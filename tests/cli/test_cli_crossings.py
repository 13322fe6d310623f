"""The flags for tapes, crossed with each kind of book and each command.

Every figure is held to the same book prepared by hand in arrays.
"""

import csv
import io
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import haarloss as hl

RATES = {"EUR": 1.0, "USD": 0.9, "JPY": 0.006}
MATRIX = {"A": {"A": 0.9, "B": 0.09, "D": 0.01}, "B": {"A": 0.1, "B": 0.85, "D": 0.05}}
CURVES = {"A": [0.03, 0.04], "B": [0.08, 0.09]}
TABLES = {
    "fx.csv": "Currency,Rate\nEUR,1\nUSD,0.9\nJPY,0.006\n",
    "matrix.csv": ",A,B,D\nA,90,9,1\nB,10,85,5\n",
    "curves.csv": ",1,2\nA,0.03,0.04\nB,0.08,0.09\n",
    "scale.csv": "A,0.01\nB,0.05\n",
    "names.csv": "Borrower,Rating,Region\nz,A,North\ny,B,South\nx,A,North\nw,B,South\n",
}
# Row c is of another date, d is faulty, and e has no borrower in the other table.
TAPE = """\
id,Date,Borrower,Ccy,Face,Coupon,Maturity,LGD,A,B,D,N
a,Q2,x,USD,100,0.05,3,0.6,104,95,40,1
b,Q2,y,JPY,9000,0.1,2,0.5,9900,9500,4500,4
c,Q1,y,EUR,777,0.1,2,0.5,800,790,300,4
d,Q2,w,EUR,?,0.1,2,0.5,31,30,?,1
e,Q2,v,EUR,20,0.1,2,0.5,21,20,10,1
f,Q2,x,EUR,{0}30,0.02,1,0.4,{0}33,{0}32,{0}18,1
g,Q2,z,USD,70,0.04,3,0.3,72,66,49,3
"""
FACE = np.array([100, 9000, 30, 70]) * [0.9, 0.006, 1, 0.9]
VALUES = np.array([[104, 95, 40], [9900, 9500, 4500], [33, 32, 18], [72, 66, 49]])
VALUES = VALUES * np.array([0.9, 0.006, 1, 0.9])[:, None]
LGD, SIGNS, COUNT = np.array([0.6, 0.5, 0.4, 0.3]), np.array([1, 1, -1, 1]), [1, 4, 1, 3]
RATINGS, PD, IS_NORTH = list("ABAA"), [0.01, 0.05, 0.01, 0.01], np.array([1, 0, 1, 1], bool)
SHARED = {"rho": 0.2, "borrower": list("xyxz"), "ids": list("abfg")}
FLAGS = "--where Date=Q2 --join names.csv --fx fx.csv --skip-bad-rows bad.csv --level 0.99"
LOANS = "--column exposure=Face --pd-scale scale.csv --accept N"
RATED = "--transitions matrix.csv --accept N --rho 0.2"


def loans(signs=1, **fields):
    return hl.Portfolio(FACE * signs, PD, lgd=LGD, shorts=True, **SHARED, **fields)


def rated(values, **fields):
    return hl.MigrationPortfolio.from_ratings(RATINGS, values, MATRIX, **SHARED, **fields)


def bonds(signs=1):
    terms = [0.05, 0.1, 0.02, 0.04], [3, 2, 1, 3]
    return rated(hl.bond_values(FACE * signs, *terms, CURVES, 1 - LGD))


# The flags, and the same loss by hand. Where they say --shorts, row f is a short position.
KINDS = {
    "loans": (f"{LOANS} --rho 0.2", lambda: hl.loss_distribution(loans())),
    "shorts": (f"{LOANS} --rho 0.2 --shorts", lambda: hl.loss_distribution(loans(SIGNS))),
    "pools": (
        f"{LOANS} --rho 0.2 --column count=N",
        lambda: hl.loss_distribution(loans(count=COUNT)),
    ),
    "student": (f"{LOANS} --rho 0.2 --dof 6", lambda: hl.loss_distribution(loans(), dof=6)),
    "given": (f"{LOANS} --rho 0.2 --given=-2", lambda: hl.loss_distribution(loans()).given(-2)),
    "link": (
        f"{LOANS} --rho 0.2 --lgd-link frye-jacobs --tol 0.01",
        lambda: hl.loss_distribution(loans(), lgd_link="frye-jacobs", tol=0.01),
    ),
    "creditrisk+": (
        f"{LOANS} --model creditrisk+ --sector-variance 0.5",
        lambda: hl.creditrisk_plus(loans(), sector_variance=0.5),
    ),
    "values": (RATED, lambda: hl.loss_distribution(rated(VALUES))),
    "pools of values": (
        f"{RATED} --column count=N",
        lambda: hl.loss_distribution(rated(VALUES, count=COUNT)),
    ),
    "pools of shorts": (
        f"{LOANS} --rho 0.2 --column count=N --shorts",
        lambda: hl.loss_distribution(loans(SIGNS, count=COUNT)),
    ),
    "bonds": (f"{RATED} --curves curves.csv", lambda: hl.loss_distribution(bonds())),
    "short bonds": (
        f"{RATED} --curves curves.csv --shorts",
        lambda: hl.loss_distribution(bonds(SIGNS)),
    ),
}


@pytest.fixture(autouse=True)
def tables(cli):
    for name, text in TABLES.items():
        Path(name).write_text(text)
    Path("tape.csv").write_text(TAPE.format(""))


def prepared(kind):
    flags, make = KINDS[kind]
    Path("tape.csv").write_text(TAPE.format("-" * ("--shorts" in flags)))
    return f"{FLAGS} {flags}", make()


def skipped():
    with open("bad.csv", encoding="utf-8") as file:
        return [(row["source_file"], row["id"]) for row in csv.DictReader(file)]


@pytest.mark.parametrize("kind", KINDS)
def test_risk(cli, kind):
    flags, loss = prepared(kind)
    result = cli(f"risk tape.csv {flags} --by Region --contributions out.csv --json").json
    book, shares, names = loss.portfolio, loss.contributions(0.99), loss.concentration(0.99)
    expected = {
        "exposure": book.total_exposure,
        "expected_loss": loss.mean(),
        "std": loss.std(),
        "value_at_risk": [loss.value_at_risk(0.99)],
        "expected_shortfall": [loss.expected_shortfall(0.99)],
        "asymptotic_value_at_risk": [names.asymptotic_value_at_risk],
        "hhi": names.hhi,
    }
    for key, value in expected.items():
        assert result[key] == pytest.approx(value, 1e-9), key
    north = result["by"]["Region"]["North"]
    assert north["exposure"] == pytest.approx(np.abs(book.exposure[IS_NORTH]).sum(), 1e-12)
    written = np.genfromtxt("out.csv", delimiter=",", names=True)
    for key in ("expected_loss", "value_at_risk", "expected_shortfall"):
        assert north[key] == pytest.approx(getattr(shares, key)[IS_NORTH].sum(), 1e-9, 1e-9)
        assert written[key] == pytest.approx(getattr(shares, key), 1e-9, 1e-9)
    assert skipped() == [("tape.csv", "d"), ("tape.csv", "e")]
    (warning,) = result["warnings"]
    assert "skipped 2 faulty rows of 6" in warning
    assert any(
        f"exposure {book.total_exposure:,.12g}" in n.replace(":", "") for n in result["notes"]
    )


@pytest.mark.parametrize("kind", KINDS)
def test_batch(cli, kind):
    flags, loss = prepared(kind)
    Path("copy.csv").write_text(Path("tape.csv").read_text())
    status, out, err = cli(f"batch tape.csv copy.csv {flags} --group-by Date")
    assert status == 0, err
    rows = list(csv.DictReader(io.StringIO(out)))
    expected = [loss.mean(), loss.expected_shortfall(0.99)]
    found = [[float(row["expected_loss"]), float(row["expected_shortfall"])] for row in rows]
    np.testing.assert_allclose(found, [expected] * 2, 1e-9)
    assert skipped() == [(name, row) for name in ("tape.csv", "copy.csv") for row in "de"]


@pytest.mark.parametrize("kind", ["shorts", "pools", "values"])
def test_compare_reads_each_kind_of_book(cli, kind):
    flags, loss = prepared(kind)
    found = cli(f"compare tape.csv tape.csv {flags} --json").json["expected_shortfall"]
    expected = pytest.approx(loss.expected_shortfall(0.99), 1e-9)
    assert (found["before"], found["after"]) == (expected, expected)


def test_compare_and_what_if_read_both_files_with_the_flags(cli):
    flags, loss = prepared("loans")
    Path("later.csv").write_text(TAPE.format("").replace("USD,70", "USD,170"))
    later = loss.portfolio.replace(exposure=FACE + np.array([0, 0, 0, 90]))
    found = cli(f"compare tape.csv later.csv {flags} --json").json["expected_shortfall"]
    expected = [each.expected_shortfall(0.99) for each in (loss, hl.loss_distribution(later))]
    assert [found["before"], found["after"]] == pytest.approx(expected, 1e-9)
    assert skipped() == [(name, row) for name in ("tape.csv", "later.csv") for row in "de"]

    Path("new.csv").write_text("id,Borrower,Ccy,Face,LGD,N\nh,y,USD,50,0.5,1\ni,z,USD,,0.5,1\n")
    found = cli(f"what-if tape.csv new.csv {flags} --json").json["expected_shortfall"]
    candidate = hl.Portfolio([45], 0.05, lgd=0.5, rho=0.2, borrower="y")
    assert found == pytest.approx(loss.incremental(candidate, 0.99).expected_shortfall, 1e-9)
    assert skipped() == [("tape.csv", "d"), ("tape.csv", "e"), ("new.csv", "i")]


@pytest.mark.parametrize(
    ("options", "kind"),
    [
        ({"columns": {"exposure": "Face"}, "pd_scale": {"A": 0.01, "B": 0.05}}, "loans"),
        ({"transitions": MATRIX}, "values"),
        ({"transitions": MATRIX, "curves": CURVES, "shorts": True}, "short bonds"),
    ],
)
def test_run_batch_and_frames(options, kind):
    pandas = pytest.importorskip("pandas")
    _, loss = prepared(kind)
    options = options | {"where": {"Date": "Q2"}, "fx": pandas.Series(RATES), "rho": 0.2}
    options |= {"join": pandas.read_csv("names.csv"), "skip_bad_rows": "bad.csv", "accept": "N"}
    with pytest.warns(UserWarning, match="skipped 2"):
        book = hl.Portfolio.from_frame(pandas.read_csv("tape.csv"), **options)
    assert book.to_frame().index.tolist() == [0, 1, 5, 6]
    assert book.expected_loss == pytest.approx(loss.mean(), 1e-12)
    books = {"one": "tape.csv", "other": Path("tape.csv")}
    with ThreadPoolExecutor(2) as pool, pytest.warns(UserWarning, match="skipped 2"):
        results = hl.run_batch(books, levels=0.99, executor=pool, **options)
    for result in results.values():
        assert result.expected_shortfall == pytest.approx([loss.expected_shortfall(0.99)], 1e-9)
    assert len(skipped()) == 4
    with pytest.raises(ValueError, match="it is an input"):
        hl.run_batch(books | {"third": "bad.csv"}, **options)


def test_a_matrix_as_long_as_the_frame_is_no_column_of_it():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame({"rating": ["B", "A"], "A": [9, 7], "B": [8, 5], "D": [1, 2]})
    book = hl.Portfolio.from_frame(frame, transitions=pandas.DataFrame(MATRIX).T)
    assert book.pd.tolist() == [0.05, 0.01]


@pytest.mark.parametrize("kind", ["loans", "pools", "given", "link", "creditrisk+"])
def test_irb_capital_is_the_formula_under_every_model(cli, kind):
    result = cli(f"risk tape.csv {prepared(kind)[0]} --irb --json").json
    capital = FACE @ hl.basel.capital(PD, LGD, maturity=[3, 2, 1, 3])
    assert result["irb_capital"] == pytest.approx(capital, 1e-12)


@pytest.mark.parametrize(
    ("kind", "other"),
    [("shorts", "short positions"), ("values", "--transitions"), ("bonds", "--transitions")],
)
def test_irb_is_refused_to_a_book_that_can_gain(cli, kind, other):
    status, out, err = cli(f"risk tape.csv {prepared(kind)[0]} --irb")
    assert (bool(status), out) == (True, "")
    assert "--irb cannot be combined with" in err
    assert other in err


def test_a_borrower_with_two_ratings_of_one_pd_is_skipped():
    matrix = {"A": {"A": 0.9, "B": 0.1, "D": 0}, "B": {"A": 0.2, "B": 0.8, "D": 0}}
    Path("t.csv").write_text("id,borrower,rating,A,B,D\na,x,A,3,2,1\nb,x,B,3,2,1\nc,y,A,5,4,1\n")
    with pytest.warns(UserWarning, match="skipped 2 faulty rows of 3, with value 5;"):
        book = hl.read_portfolio("t.csv", transitions=matrix, skip_bad_rows="bad.csv")
    assert book.ids.tolist() == ["c"]
