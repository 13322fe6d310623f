"""A totals row never becomes a loan, and a loan is never lost for its name."""

import pytest

import haarloss as hl
from haarloss._reading import read_book

HEADER = "name,exposure,pd\n"
LOANS = "A,100.25,0.01\nB,250,0.02\nC,75.5,0.04\nD,310,0.005\n"
EXPOSURES = [100.25, 250, 75.5, 310]
UNNAMED = "exposure,pd\n100.25,0.01\n250,0.02\n75.5,0.04\n310,0.005\n"

WITH_TOTALS = {
    "no PD": HEADER + LOANS + "Total,735.75,\n",
    "mean PD": HEADER + LOANS + "TOTAL:,735.75,0.02\n",
    "rounded": HEADER + LOANS + "Grand total,736,0.02\n",
    "other words": HEADER + LOANS + "Total corporate,735.75,0.02\n",
    "German": HEADER + LOANS + "Summe,735.75,0.02\n",
    "Russian": HEADER + LOANS + "Итого,735.75,0.02\n",
    "formula not calculated": HEADER + LOANS + "Total,,\n",
    "total and average": HEADER + LOANS + "Total,735.75,0.075\nAverage,183.94,0.01875\n",
    "on top": HEADER + "Total,735.75,0.02\n" + LOANS,
    "no name": HEADER + LOANS + ",735.75,0.02\n",
    "no name, on top": HEADER + ",735.75,0.02\n" + LOANS,
    "unknown word, summed PD": HEADER + LOANS + "Yhteensä,735.75,0.075\n",
    "only an amount": UNNAMED + "735.75,\n",
    "every column summed": UNNAMED + "735.75,0.075\n",
    "word for the amount": UNNAMED + "Total,0.075\n",
    "subtotals": HEADER
    + "A,100.25,0.01\nNorth total,100.25,0.01\nB,250,0.02\nC,75.5,0.04\nD,310,0.005\n"
    + "South total,635.5,0.015\nTotal,735.75,0.014\n",
    "nested subtotals": HEADER
    + "A,100.25,0.01\nB,250,0.02\nSubtotal,350.25,\nC,75.5,0.04\nSubtotal,75.5,\n"
    + "Total North,425.75,\nD,310,0.005\nTotal South,310,\n",
    "subtotals above their rows": HEADER
    + "Total North,350.25,0.01\nA,100.25,0.01\nB,250,0.02\n"
    + "Total South,385.5,0.01\nC,75.5,0.04\nD,310,0.005\n",
}


@pytest.mark.parametrize("form", WITH_TOTALS)
def test_total_is_left_out_with_a_warning(write, form):
    with pytest.warns(UserWarning, match=r"book\.csv: line \d+ left out as a totals row") as caught:
        book = hl.read_portfolio(write(WITH_TOTALS[form]), rho=0.1)
    assert book.exposure.tolist() == EXPOSURES
    assert caught[0].filename == __file__


def test_total_is_found_when_every_other_field_is_a_value(write):
    book = read_book(write(WITH_TOTALS["no PD"]), pd=0.01, rho=0.1)
    assert book.portfolio.exposure.tolist() == EXPOSURES
    assert book.warnings == ("line 6 left out as a totals row ('Total')",)
    assert book.warnings[0] in book.notes


def test_summed_rates_do_not_pass_for_percentages(write):
    book = read_book(write("id,exposure,pd,lgd\nA,1,0.1,0.6\nB,4,0.1,0.6\nSum,5,0.2,1.2"), rho=0.1)
    assert book.portfolio.lgd.tolist() == [0.6, 0.6]


@pytest.mark.parametrize("name", ["Total SA", "TotalEnergies", "Sumitomo", "Mean Well"])
@pytest.mark.parametrize("exposure", [310, 5000])
def test_company_with_such_a_name_is_a_loan(write, name, exposure):
    path = write(f"{HEADER}{name},100.25,0.01\n{LOANS}{name},{exposure},0.01\n")
    assert len(hl.read_portfolio(path, rho=0.1, accept="name")) == 6


@pytest.mark.parametrize("exposure", [80, 5000])
def test_company_called_total_is_a_loan_with_a_warning(write, exposure):
    with pytest.warns(UserWarning, match=r"line 6 is called 'Total'.*read as a loan"):
        book = hl.read_portfolio(write(f"{HEADER}{LOANS}Total,{exposure},0.01\nE,1,0.1"), rho=0.1)
    assert len(book) == 6


def test_equal_loans_do_not_make_a_company_a_subtotal(write):
    rows = "A,1,0.1\nTotal,1,0.1\nB,1,0.1\nTotal SA,1,0.1\nC,1,0.1\n"
    assert len(read_book(write(HEADER + rows), rho=0.1).portfolio) == 5


def test_company_without_an_exposure_is_an_error(write):
    with pytest.raises(hl.PortfolioError, match="line 6, column 'exposure': the value is missing"):
        hl.read_portfolio(write(HEADER + LOANS + "Total SA,,0.01\n"), rho=0.1)


@pytest.mark.parametrize("row", ["Total,900,", "Total,900,0.02", "Subtotal,20,0.02"])
def test_total_that_does_not_add_up_is_refused(write, row):
    with pytest.raises(hl.PortfolioError, match=r"line 6: .*the loans add up to 735\.75"):
        hl.read_portfolio(write(HEADER + LOANS + row), rho=0.1)


def test_unlabelled_sum_with_a_pd_of_its_own_is_refused(write):
    with pytest.raises(hl.PortfolioError, match="line 6: the row may be a total"):
        hl.read_portfolio(write(UNNAMED + "735.75,0.03\n"), rho=0.1)


def test_round_books_may_add_up_by_chance(write):
    assert len(hl.read_portfolio(write("exposure,pd\n1,0.01\n2,0.02\n3,0.03\n"), rho=0.1)) == 3
    with pytest.warns(UserWarning, match="line 12 was read as a loan"):
        book = hl.read_portfolio(write("exposure,pd\n" + "1,0.01\n" * 10 + "10,0.01\n"), rho=0.1)
    assert len(book) == 11


def test_missing_pd_in_a_round_book_is_not_taken_for_a_total(write):
    with pytest.raises(hl.PortfolioError, match="line 4, column 'pd': the value is missing"):
        hl.read_portfolio(write("exposure,pd\n100,0.01\n200,0.02\n300,\n"), rho=0.1)
