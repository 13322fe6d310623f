"""Joins, exchange rates and skipped rows, each against the same book prepared in arrays."""

import csv
import datetime

import numpy as np
import pytest

import haarloss as hl
from haarloss import basel
from haarloss._reading import read_book, read_factor_correlation, read_groups

LOANS = "Loan ID,Borrower ID,EAD,CCY\nL1,B2,100,USD\nL2,B1,200,EUR\nL3,B2,300,JPY\nL4,B3,50,eur\n"
BORROWERS = "borrower_id,PD (%),Region\nB1,1,North\nB2,2.5,South\nB3,4,North\nB9,n/a,West\n"
RATES = {"EUR": 1, "USD": 0.9, "JPY": 0.006}


def test_join_gives_each_loan_the_columns_of_its_borrower(write):
    book = read_book(write(LOANS), join=write(BORROWERS, "b.csv"), fx=RATES, rho=0.1)
    assert book.portfolio.pd.tolist() == [0.025, 0.01, 0.025, 0.04]
    assert book.portfolio.exposure.tolist() == [100 * 0.9, 200, 300 * 0.006, 50]
    assert book.portfolio.borrower.tolist() == ["B2", "B1", "B2", "B3"]
    assert (book.currency, book.warnings, len(book.files)) == ("EUR", (), 2)
    assert book.notes[-2:] == (
        "exposures converted to EUR by fx: EUR 250 at 1; JPY 300 at 0.006; USD 100 at 0.9",
        "rows: 4 in the table; 4 in the book, with exposure 341.8",
    )


@pytest.mark.parametrize(
    ("borrowers", "message"),
    [
        (BORROWERS.replace("B3", "B4"), "line 5: Borrower ID 'B3' has no match in"),
        (BORROWERS + "B1,1,North\n", "line 3: .* more than one match in .*line 2 and line 6"),
        (BORROWERS.replace("borrower_id", "Name"), "no column in common"),
        (BORROWERS.replace("B3,4", "B3,x"), r"'x' is not a number \(.*b.csv, line 4\)"),
        (BORROWERS.replace("B3,4", "B3,4,5"), "b.csv, line 4: the row has 4 cells"),
    ],
)
def test_faulty_join(write, borrowers, message):
    with pytest.raises(hl.PortfolioError, match=message):
        read_book(write(LOANS), join=write(borrowers, "b.csv"), rho=0.1)


@pytest.mark.parametrize(
    ("loans", "others", "options", "exposure", "pd"),
    [
        ("k,EAD\na,1.500\n", "k;pd\na;0,01\n", {}, 1.5, 0.01),
        ("k;EAD\na;1.500\n", "k,pd\na,0.01\n", {"decimal": ","}, 1500, 0.01),
        ("k,EAD\na,2\n", "k,pd\n,bps\na,50\n", {}, 2, 0.005),
    ],
)
def test_each_table_has_its_own_marks_and_units(write, loans, others, options, exposure, pd):
    book = hl.read_portfolio(write(loans), join=write(others, "b.csv"), **options)
    assert (book.exposure.tolist(), book.pd.tolist()) == ([exposure], [pd])


def test_a_joined_table_does_not_settle_the_decimal_mark_of_the_loans(write):
    with pytest.raises(hl.PortfolioError, match="or a thousands separator"):
        hl.read_portfolio(write("k;EAD\na;1.500\n"), join=write("k,pd\na,0.01\n", "b.csv"))


@pytest.mark.parametrize(
    ("key", "others", "remedy"),
    [
        ("GCID", "GCID,pd\n7,0.01\n8,0.02\n", "--column borrower=GCID"),
        ("Client", "Client,pd,EAD\n7,0.01,30\n8,0.02,5\n", "--column exposure=Balance"),
        ("Client", "Client,pd\n7,0.5\n8,0.2\n9,4.5\n", "--percent pd"),
        ("Client", "All in percent\nClient,pd\n7,0.5\n8,0.2\n", "--percent pd"),
        ("Segment", "Segment,pd\n7,0.01\n8,0.02\n", None),
    ],
)
def test_doubtful_join(write, key, others, remedy):
    loans = write(f"{key},Balance\n7,10\n7,20\n8,5\n")
    warnings = read_book(loans, join=write(others, "b.csv"), rho=0.1).warnings
    assert [remedy in warning for warning in warnings] == [True] * bool(remedy)


def test_where_warns_of_rows_without_a_date(write):
    path = write("Date,Watched,EAD\n2026-06-30,Y,1\n,,2\n2026-03-31,Y,4\n")
    (warning,) = read_book(path, where={"Date": "2026-06-30"}, pd=0.1, rho=0).warnings
    assert "were not kept: 1, first on line 3" in warning
    assert read_book(path, where={"Watched": "Y"}, accept="Date", pd=0.1, rho=0).warnings == ()


def test_short_positions_that_only_a_column_shows(write):
    text = "EAD,Side\n5,Long\n3,Short\n"
    assert "--shorts" in read_book(write(text), pd=0.1, rho=0).warnings[0]
    assert read_book(write(text.replace("3", "-3")), pd=0.1, rho=0, shorts=True).warnings == ()


def test_empty_keys_match_nothing(write):
    loans, others = write("key,EAD\na,1\n,2\n"), write("key,pd\na,0.1\n,0.2\n", "b.csv")
    with pytest.raises(hl.PortfolioError, match="line 3: key '' has no match"):
        read_book(loans, join=others, rho=0.1)


def test_where_on_a_joined_column_hides_no_loan_without_a_match(write):
    options = {"where": {"Region": "North"}, "rho": 0.1}
    book = read_book(write(LOANS), join=write(BORROWERS, "b.csv"), **options)
    assert book.portfolio.ids.tolist() == ["L2", "L4"]
    with pytest.raises(hl.PortfolioError, match="'B3' has no match"):
        read_book(write(LOANS), join=write(BORROWERS.replace("B3", "B4"), "b.csv"), **options)


def test_where_chooses_among_the_dates_of_the_joined_table(write):
    history = write("key,As of,pd\na,2026-03-31,0.1\na,2026-06-30,0.2\n", "b.csv")
    book = read_book(write("key,EAD\na,5\n"), join=history, where={"As of": "2026-06-30"}, rho=0.1)
    assert (book.portfolio.pd.tolist(), book.reporting_date) == ([0.2], "2026-06-30")


def test_totals_row_needs_no_match(write):
    book = read_book(
        write(LOANS + "Total,,650,\n"), join=write(BORROWERS, "b.csv"), fx=RATES, rho=0
    )
    assert book.warnings == ("line 6 left out as a totals row ('Total')",)


def test_values_beside_a_frame_follow_the_rows_that_are_kept():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"ead": [1, 2, 4], "desk": list("aba")}, index=list("xyz"))
    pds = pd.Series({"z": 0.3, "y": 0.2, "x": 0.1})
    for given in (pds, pds[["z", "x"]], [0.1, 0.2, 0.3], [0.1, 0.3]):
        book = hl.Portfolio.from_frame(frame, where={"desk": "a"}, pd=given)
        assert book.to_frame()["pd"].to_dict() == {"x": 0.1, "z": 0.3}


def test_an_asset_class_without_the_basel_formula_has_no_effect(write):
    with pytest.warns(UserWarning, match="asset_class has no effect"):
        hl.read_portfolio(write("EAD,pd\n1,0.1\n"), rho=0.1, asset_class="mortgage")


def test_frames_join_on_numbers_and_in_a_chain():
    pd = pytest.importorskip("pandas")
    loans = pd.DataFrame({"client": [7, 8, 7], "ead": [1, 2, 3], "ccy": ["USD", "EUR", "EUR"]})
    clients = pd.DataFrame({"client": [8.0, 7.0], "class": ["b", "a"]})
    classes = pd.DataFrame({"class": ["a", "b"], "pd": [0.1, 0.2]})
    book = hl.Portfolio.from_frame(loans, join=[clients, classes], fx=pd.Series(RATES))
    assert (book.pd.tolist(), book.exposure.tolist()) == ([0.1, 0.2, 0.1], [0.9, 2, 3])


@pytest.mark.parametrize(
    "rates",
    [
        "EUR,1\nUSD,0.9\nJPY,0.006\n",
        "Currency;EUR per unit\nEUR;1\nusd;0,9\nJPY;0,006\nEUR;1\n",
        "From,To,Rate\nEUR,EUR,1\nUSD,EUR,0.9\nJPY,EUR,0.006\n",
        "Code,Worth\nEUR,1\nUSD,0.9\nJPY,0.006\n",
        "Rates\n\nRate,Name,Ccy,Base\n1,Euro area,EUR,EUR\n.9,Dollar,USD,EUR\n.006,Yen,JPY,EUR\n",
    ],
)
def test_forms_of_a_table_of_rates(write, rates):
    book = read_book(write(LOANS), fx=write(rates, "fx.csv"), pd=0.1, rho=0.1)
    assert (book.portfolio.exposure.tolist(), book.warnings) == ([90, 200, 300 * 0.006, 50], ())


def test_each_date_has_its_own_rates(write):
    loans = write("Date,EAD,Currency\n2026-03-31,10,USD\n2026-06-30,10,USD\n")
    rates = write("Date,Currency,Rate\n2026-06-30,USD,0.8\n2026-03-31,USD,0.9\n", "fx.csv")
    books = read_groups(loans, "Date", fx=rates, pd=0.1, rho=0.1)
    assert [book.portfolio.total_exposure for book in books.values()] == [9, 8]
    with pytest.raises(hl.PortfolioError, match="more than one match"):
        read_book(write("EAD,Currency\n10,USD\n"), fx=rates, pd=0.1, rho=0.1)


@pytest.mark.parametrize(
    "date",
    [
        "30/06/2026",
        "6/30/2026",
        "30.06.2026",
        "2026/06/30",
        "20260630",
        "30JUN2026",
        "June 30, 2026",
    ],
)
def test_a_date_matches_however_it_is_spelled(write, date):
    loans = write(f'Date,EAD,Currency\n2026-03-31,7,USD\n"{date}",10,USD\n')
    rates = write("Date,Currency,Rate\n30-Jun-2026,USD,0.8\n31-Mar-2026,USD,0.9\n", "fx.csv")
    book = read_book(loans, fx=rates, where={"Date": "2026-06-30"}, pd=0.1, rho=0.1)
    assert (book.portfolio.exposure.tolist(), book.reporting_date) == ([8], "2026-06-30")


@pytest.mark.parametrize("date", ["2026-01-02", "2026-02-01"])
def test_a_date_that_could_be_two_matches_only_itself(write, date):
    with pytest.raises(hl.PortfolioError, match="matches no loan"):
        read_book(write("Date,EAD\n01/02/2026,7\n"), where={"Date": date}, pd=0.1, rho=0.1)


def test_where_warns_of_another_spelling_of_its_value(write):
    path = write("Desk,EAD\nNorth,1\nNORTH,2\nSouth,4\n")
    assert "--where Desk=NORTH" in read_book(path, where={"Desk": "North"}, pd=1, rho=0).warnings[0]
    assert read_book(path, where={"Desk": ["North", "NORTH"]}, pd=1, rho=0).warnings == ()


def test_signs_beside_the_amounts_are_currencies(write):
    book = read_book(write("EAD,pd\n$10,0.1\nEUR 5,0.1\n"), fx=RATES, rho=0.1)
    assert book.portfolio.exposure.tolist() == [9, 5]


@pytest.mark.parametrize(
    ("loans", "options", "message"),
    [
        (LOANS, {"fx": {"EUR": 1, "USD": 0.9}}, "line 4: CCY 'JPY' has no match"),
        (LOANS, {"fx": RATES | {"USD": 0}}, "above zero"),
        (LOANS, {"fx": "Ccy,Units,Rate\nEUR,1,1\nUSD,1,.9\nJPY,100,.6\n"}, "units in 'Units'"),
        (LOANS, {"fx": 'EUR,"16,250"\nUSD,"15,100"\nJPY,105\n'}, "or a thousands separator"),
        (LOANS.replace("CCY", "Devise"), {"fx": RATES}, "--column currency=Devise"),
        (LOANS, {"columns": {"currency": "CCY"}}, "--fx"),
        (LOANS.replace("100", "EUR 100"), {"fx": RATES}, "written in EUR"),
    ],
)
def test_faulty_conversion(write, loans, options, message):
    if isinstance(options.get("fx"), str):
        options = {"fx": write(options["fx"], "fx.csv")}
    with pytest.raises(hl.PortfolioError, match=message):
        read_book(write(loans), pd=0.1, rho=0.1, **options)


@pytest.mark.parametrize(
    ("loans", "rates", "message"),
    [
        (LOANS, "ccy,rate\nEUR,1\nUSD,1.1\nJPY,160\n", "JPY is worth 160"),
        ("EAD,ccy\n1,USD\n", "Base,Quote,Rate\nEUR,EUR,1\nEUR,USD,1.1\n", "USD is worth 1.1"),
        ("EAD,ccy\n1,USD\n", "ccy,Units per EUR\nUSD,1.1\n", "other way round"),
        ("EAD (EUR),ccy\n1,USD\n", "ccy,rate\nUSD,0.9\n", "in EUR already"),
    ],
)
def test_doubtful_conversion(write, loans, rates, message):
    with pytest.warns(UserWarning, match=message):
        hl.read_portfolio(write(loans), fx=write(rates, "fx.csv"), pd=0.1)


FAULTY = """\
id,borrower,Date,EAD,pd,lgd_std
a,A,Q2,100,0.01,0
=b,B,Q2,20,1.5,0
c,C,Q2,?,0.01,0
d,D,Q2,3,0.01,0
e,D,Q2,4,0.02,0
f,F,Q2,5,0.01,0.9
g,G,Q1,1000,x,0
h,H,Q2,200,0.02,0
"""


def test_skipped_rows_are_written_and_reconciled(write, tmp_path):
    out = tmp_path / "bad.csv"
    book = read_book(write(FAULTY), skip_bad_rows=out, where={"Date": "Q2"}, rho=0.1, lgd=0.5)
    assert book.portfolio.ids.tolist() == ["a", "h"]
    assert "skipped 5 faulty rows of 7, with exposure 32 and 1 of unknown" in book.warnings[0]
    assert book.notes[-1] == (
        "rows: 8 in the table, with exposure 1,332 and 1 of unknown exposure; "
        "1 not kept by where (--where), with exposure 1,000; "
        "5 skipped as faulty, with exposure 32 and 1 of unknown exposure; "
        "2 in the book, with exposure 300"
    )
    rows = list(csv.DictReader(out.read_text().splitlines()))
    assert [row["source_line"] for row in rows] == ["3", "4", "5", "6", "7"]
    assert [row["id"] for row in rows] == ["'=b", "c", "d", "e", "f"]
    reasons = ["[0, 1]", "not a number", "differ in pd", "differ in pd", "no beta"]
    assert all(reason in row["reason"] for reason, row in zip(reasons, rows, strict=True))


def test_clean_file_replaces_an_earlier_list(write):
    out = write("stale", "bad.csv")
    assert read_book(write("EAD,pd\n1,0.1\n"), skip_bad_rows=out, rho=0.1).warnings == ()
    assert out.read_text() == "source_file,source_line,reason,EAD,pd\n"


@pytest.mark.parametrize(
    "content",
    [
        "EAD,pd\n1,0.5\n1,1.5\n1,2\n1,3\n",
        "EAD,pd\n1,0.5\n1,1.5%\n",
        "EAD;pd\n1,234;1%\n5;1%\n",
        "EAD,pd\n1,x\n",
    ],
)
def test_skipping_is_no_remedy_for_a_whole_column(write, tmp_path, content):
    with pytest.raises(hl.PortfolioError):
        read_book(write(content), skip_bad_rows=tmp_path / "bad.csv", rho=0.1)
    assert not (tmp_path / "bad.csv").exists()


def test_skipped_rows_never_replace_an_input(write):
    rates = write("USD,1\n", "fx.csv")
    for out in (write(LOANS), rates):
        with pytest.raises(ValueError, match="it is an input"):
            read_book(write(LOANS), fx=rates, skip_bad_rows=out, pd=0.1, rho=0.1)


def test_every_table_may_be_a_sheet(tmp_path):
    workbook = pytest.importorskip("openpyxl").Workbook()
    march, june = datetime.date(2026, 3, 31), datetime.date(2026, 6, 30)
    sheets = {
        "Loans": [["Date", "Client", "EAD", "Ccy"], [march, 1, 5, "USD"], [june, 1, 10, "USD"]],
        "Our clients": [["Client", "Rating"], [1, "BB"]],
        "Scale": [["Rating", "PD"], ["BB", 0.02]],
        "FX": [["Date", "Ccy", "Rate"], [march, "USD", 0.9], [june, "USD", 0.8]],
        "Sectors": [[1, 0.5], [0.5, 1]],
    }
    for title, rows in sheets.items():
        sheet = workbook.create_sheet(title)
        for row in rows:
            sheet.append(row)
    workbook.save(path := tmp_path / "tape.xlsx")
    options = {"join": f"{path}:Our clients", "pd_scale": f"{path}:scale", "fx": f"{path}:FX"}
    for loans in (path, f"{path}:Loans"):
        book = read_book(loans, where={"Date": june}, rho=0.1, **options)
        assert (book.portfolio.expected_loss, book.files) == (8 * 0.02, (str(path),))
    assert read_factor_correlation(f"{path}:Sectors")[1][0, 1] == 0.5


TERMS = "EAD,pd,Asset class,Maturity (months),Sales\n1,.01,Corporate,48,10\n2,.02,Mortgage,x,\n"


def test_irb_terms_move_the_correlation_only_when_named(write):
    path, corporate = write(TERMS), basel.correlation([0.01, 0.02])
    book = read_book(path, rho="basel", irb_wanted=True)
    assert book.portfolio.rho.tolist() == corporate.tolist()
    assert "--column 'asset_class=Asset class'" in book.warnings[0]
    expected = [basel.capital(0.01, 1, maturity=4, sales=10), basel.capital(0.02, 1, "mortgage")]
    np.testing.assert_allclose(basel.capital([0.01, 0.02], 1, **book.irb), expected, 1e-14)
    named = read_book(path, rho="basel", columns={"asset_class": "Asset class", "sales": "Sales"})
    assert named.portfolio.rho.tolist() == [basel.correlation(0.01, sales=10), 0.15]


@pytest.mark.parametrize(
    ("header", "cell", "field", "value"),
    [
        ("Sales (EUR k)", "20000", "sales", 20),
        ("Turnover TEUR", "20000", "sales", 20),
        ("Annual sales (EURbn)", "0.02", "sales", 20),
        ("Sales (EUR m)", "20000", "sales", 20000),
        ("Residual maturity (years)", "30", "maturity", 30),
        ("Maturity (months)", "30", "maturity", 2.5),
    ],
)
def test_irb_terms_are_in_the_unit_of_their_header(write, header, cell, field, value):
    book = read_book(write(f"EAD,pd,{header}\n1,.01,{cell}\n"), rho=0.1, irb_wanted=True)
    assert (book.irb[field].tolist(), book.warnings) == ([pytest.approx(value, 1e-15)], ())


@pytest.mark.parametrize(
    ("header", "cell", "message"),
    [
        ("Maturity", "36", "was read in years"),
        ("Sales", "20000", "was read in millions"),
        ("Sales (JPY m)", "20", "is in JPY"),
        ("Maturity date", "2031-05-01", "add a column 'maturity'"),
        ("Tenor", "4", "--column maturity=Tenor"),
        ("Umsatz", "20", "--column sales=Umsatz"),
    ],
)
def test_doubtful_irb_terms(write, header, cell, message):
    path = write(f"EAD,pd,{header}\n1,.01,{cell}\n")
    (warning,) = read_book(path, rho=0.1, lgd=0.4, irb_wanted=True).warnings
    assert message in warning
    assert read_book(path, rho=0.1, lgd=0.4).warnings == ()


def test_asset_class_by_row():
    classes = ["corporate", "mortgage", "revolving", "other_retail"]
    terms = {"maturity": [4, np.nan, 30, 1], "sales": [20, np.nan, 1, 1], "financial": True}
    expected = [basel.capital(0.01, 0.4, maturity=4, sales=20, financial=True)]
    expected += [basel.capital(0.01, 0.4, name) for name in classes[1:]]
    np.testing.assert_allclose(basel.capital(0.01, 0.4, classes, **terms), expected, 1e-14)
    with pytest.raises(ValueError, match="row 1 has 'retail'"):
        basel.correlation(0.01, ["corporate", "retail"])
