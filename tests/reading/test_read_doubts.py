"""Columns that were not used, and labels that are none: a warning if it matters, and only then."""

import csv
import io

import numpy as np
import pytest

import haarloss as hl
from haarloss._reading import read_book, read_groups

ROWS = 12
# Four borrowers of three loans each.
PDS = np.repeat([0.012, 0.03, 0.004, 0.06], 3).tolist()
NAMES = np.repeat(["Alba", "Borg", "Cole", "Dunn"], 3).tolist()
IDS = [f"L{row}" for row in range(ROWS)]


@pytest.fixture
def tape(write):
    """Writes loans with more columns, whose cells repeat to fill them. None leaves one out."""

    def tape(columns, rows=ROWS):
        usual = {"EAD": [1000 + 37 * row for row in range(rows)], "PD": PDS, "LGD": [0.45]}
        columns = {name: cells for name, cells in (usual | columns).items() if cells}
        text = io.StringIO()
        lines = ([cells[row % len(cells)] for cells in columns.values()] for row in range(rows))
        csv.writer(text).writerows([columns, *lines])
        return write(text.getvalue())

    return tape


def halves(one, other):
    return [one] * 6 + [other] * 6


@pytest.mark.parametrize(
    ("name", "cells", "others"),
    [
        ("Perte en cas de défaut", [45, 60], {"LGD": None}),
        ("Erlösquote", ["55%", "40%"], {"LGD": None}),
        ("Pérdida", ["0,05", "0,08"], {"LGD": None}),
        ("Quote", [45, 25, 60], {"LGD": None}),
        ("Velallinen", [f"{name} Oy" for name in NAMES], {"PD": [0.01]}),
        ("No. of underlying loans", [50, 20], {}),
        ("x7", [0.45, 0.25, 0.6], {"LGD": None}),
        ("损失率 (%)", [45, 25], {"LGD": None}),
        ("Sigma of LGD", [0.2], {}),
        ("Downturn LGD", [0.55], {}),
        ("PD TTC", [0.02], {}),
        ("Net exposure", [500, 600], {}),
        ("EAD_final", [500, 600], {"EAD": None, "Exposure": [700, 900]}),
        ("Kundennummer", NAMES, {"Loan ID": IDS}),
        ("Name", NAMES, {"Loan ID": IDS}),
        ("Issuer", NAMES, {"PD": [0.01, 0.02]}),
        ("Loan ID", [*IDS[:-1], "L0"], {}),
        ("Dłużnik", NAMES, {"Loan ID": IDS}),
        ("NIP", np.repeat([5260001, 5260777, 7010002, 9540013], 3).tolist(), {}),
        ("Denomination", ["EUR"] * 11 + ["usd"], {}),
        ("通貨", ["¥", "$"], {}),
        ("Währung", ["Euro", "Franken"], {}),
        ("CCY_CD", [978, 840], {}),
        ("Unit", ["thousands", "millions"], {}),
        ("Stichtag", halves("30.06.2026", "30.09.2026"), {}),
        ("as_of_dt", [20260630, 20260930], {"Loan ID": IDS}),
        ("Quarter", halves("2026Q2", "2026Q3"), {}),
        ("Päivä", halves("2026-06-30", "2026-12-31"), {}),
        ("Dzień", halves("1 Jun 2026", "1 Jul 2026"), {"Loan ID": IDS[:6]}),
        ("Dzień", halves("2026-06", "2026-07"), {"Borrower": IDS[:6], "PD": [0.01]}),
        ("Reporting date", halves(46203, 46295), {}),
        ("Period", halves("Q1", "Q2"), {"Loan ID": IDS[:6]}),
        ("Period end date", halves("6/30/26", "9/30/26"), {}),
        ("Scenario", halves("base", "adverse"), {}),
        ("# accounts", [812, 1, 96], {}),
        ("Anzahl Kredite", ["1.250", "2.400"], {}),
        ("n_obligors", [50, 20], {}),
        ("LoanCount", [50, 20], {}),
        ("Nombre de prêts", [50, 20], {}),
        ("Segment", ["Corporate", "Retail"], {}),
        ("Product", ["Credit card", "Personal loan"], {}),
        ("Forderungsklasse", ["U", "MG"], {}),
        ("Borrower", ["unknown"] * 3 + IDS[3:], {}),
        ("Borrower", ["ei tiedossa"] * 3 + IDS[3:], {}),
        ("Borrower", [0] * 3 + list(range(7001, 7010)), {}),
        ("Borrower", [999999] * 3 + list(range(7001, 7010)), {}),
        ("Borrower", ["1,23457E+17"] * 3 + IDS[3:], {}),
        ("Borrower", [4200111234567890] * 3 + IDS[3:], {}),
        ("Borrower", ["Acme Ltd", "Acme Ltd.", *IDS[2:]], {}),
        *(
            ("Sector", ["Utilities", "Oil & Gas"] * 5 + ["Utilities", slip], {})
            for slip in (
                "Utilties",
                "Utillities",
                "Utiliteis",
                "Utilitias",
                "Utilitie",
                "Utilitiess",
            )
        ),
        *(
            ("Sector", ["Real estate", "Oil & Gas"] * 5 + ["Énergie", slip], {})
            for slip in ("Oil and Gas", "Real-estate", "Realestate", "Energie", "NA", "\\N", "?")
        ),
    ],
    ids=lambda case: ascii(case)[-30:],
)
def test_one_warning_names_the_column_and_accepting_it_changes_no_figure(tape, name, cells, others):
    path = tape({**others, name: cells})
    book = read_book(path, rho="basel")
    (warning,) = book.warnings
    assert warning.startswith(f"column {name!r}")
    assert "--accept" in warning
    accepted = read_book(path, rho="basel", accept=[name.upper()])
    assert accepted.portfolio.expected_loss == book.portfolio.expected_loss
    assert not any(line.startswith(f"column {name!r}") for line in accepted.warnings)


HARMLESS = {
    "Country": ["DE", "FR", "KR", "RS"],
    "Land": ["Germany", "France", "Spain"],
    "ISO": ["DEU", "FRA", "PER", "CHE"],
    "Origination date": ["2021-03-31", "2022-06-30", "2023-12-31"],
    "Maturity": ["2031-03-31", "2032-06-30"],
    "Fälligkeit": ["31.03.2031", "30.06.2032"],
    "Collateral valuation date": ["2025-03-31", "2024-06-30"],
    "Vintage": [2019, 2020, 2021],
    "Reporting date": ["2026-06-30"],
    "Interest rate": [0.035, 0.12, 0.19],
    "Rate": ["3.5%", "4.25%"],
    "Zinssatz": ["3,5", "4,25"],
    "LTV": [0.8, 0.65],
    "Loan to value": [0.8, 0.65],
    "CCF": [0.5, 0.75, 1],
    "Comment": ["", "watch list", "see mortgage deed", "ok"],
    "Notes": ["", "", "restructured"],
    "Currency": ["EUR", "eur", "€", ""],
    "Currency rate": [1.08, 0.85],
    "Term (months)": [36, 60, 84],
    "Number of payments": [36, 60],
    "Number of employees": [120, 4000],
    "Number of borrowers": [1, 2],
    "Account No": [40001, 50977],
    "Days past due": [0, 0, 30],
    "Secured": [0, 1],
    "Limit": [5000, 8000, 12000],
    "Original exposure": [5000, 8000],
    "Expected loss": [12.5, 310.75],
    "Previous PD": [0.01, 0.02],
    "Industry": ["Retail", "Consumer goods", "Banks"],
    "Business": ["Retail", "Energy", "Banks", "Steel"],
    "Product": ["Term loan", "Revolving credit facility"],
    "Asset class": ["Corporate", "Sovereign", "Bank"],
    "Customer type": ["New", "Existing"],
    "Relationship manager": ["Adler", "Brook", "Chen", "Diaz"],
    "Rating": ["A", "BBB", "BB", "B"],
    "Stage": [1, 2],
}


@pytest.mark.parametrize("rows", [3, 12, 40, 700])
@pytest.mark.parametrize("order", ["in turn", "at random"])
@pytest.mark.parametrize("has_ids", [True, False])
@pytest.mark.parametrize("lgd", [[0.45], None])
def test_harmless_columns_get_no_warning(tape, rows, order, has_ids, lgd):
    columns = HARMLESS | {"PD": [0.001, 0.004, 0.012, 0.06], "LGD": lgd}
    if order == "at random":
        rng = np.random.default_rng(rows)
        columns = {
            name: cells and rng.choice(cells, rows).tolist() for name, cells in columns.items()
        }
    columns["Account No"] = [f"{row * 7919:08d}" for row in range(rows)] if has_ids else None
    assert read_book(tape(columns, rows), rho="basel").warnings == ()


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Sector", ["Sector A", "Sector B", "Region I", "Region II", "S1", "S2", "1.1", "11"]),
        ("Sector", ["Retail", "Rental", "Metal", "Food", "Wood", "Austria", "Australia", "Other"]),
        ("Sector", ["NA", "EMEA", "APAC"]),
        ("Borrower", np.repeat([0, 1, 2, 3], 3).tolist()),
        ("Borrower", np.repeat(["3M", "Bayer", "Enel", "Shell"], 3).tolist()),
        ("Name", ["", "n/a", "n/a", "", *IDS[4:]]),
    ],
)
def test_sound_labels_get_no_warning(tape, name, cells):
    assert read_book(tape({name: cells}), rho=0.1).warnings == ()


def test_rows_with_a_marker_for_a_borrower_default_separately(tape):
    path = tape({"Borrower": ["None", "None", "A", "A"], "PD": [0.1, 0.2, 0.3, 0.3]}, 4)
    book = hl.read_portfolio(path, rho=0.1, accept="Borrower")
    assert book.borrower.tolist() == ["None (line 2)", "None (line 3)", "A", "A"]


def test_large_tape_is_judged_by_all_its_rows(tape):
    rows = 20_000
    owners = np.random.default_rng(0).permutation(rows) // 2
    columns = {
        "Tunnus": [f"K{owner:06d}" for owner in owners],
        "PD": (0.001 * (1 + owners % 20)).tolist(),
        "Denomination": ["EUR"] * (rows - 1) + ["JPY"],
    }
    found = read_book(tape(columns, rows), rho=0.1).warnings
    assert [line.split("'")[1] for line in found] == ["Denomination", "Tunnus"]


def test_each_group_is_judged_by_its_own_rows(tape):
    path = tape(
        {"Date": halves("2026-06-30", "2026-09-30"), "ID": IDS[:6], "Ccy": ["EUR"] * 11 + ["USD"]}
    )
    books = read_groups(path, "Date", rho=0.1)
    assert [len(book.warnings) for book in books.values()] == [0, 1]


def test_asset_class_chooses_the_basel_formula(tape):
    classes = [
        "Corporate SME",
        "Retail mortgage",
        "QRRE",
        "Retail SME",
        "other_retail",
        "revolving",
    ]
    options = {"rho": "basel", "columns": {"asset_class": "Class"}}
    book = hl.read_portfolio(tape({"Class": classes, "PD": [0.01]}, 6), **options)
    # From the formulas of CRE31, at a PD of 1%.
    assert book.rho == pytest.approx([0.19278, 0.15, 0.04, 0.12161, 0.12161, 0.04], abs=1e-5)
    with pytest.raises(hl.PortfolioError, match=r"line 3.*'Equity' is not an asset class"):
        hl.read_portfolio(tape({"Class": ["Bank", "Equity"]}, 2), **options)


@pytest.mark.parametrize(
    ("options", "flag"),
    [
        ({"percent": "lgd", "lgd": 0.4}, "--percent lgd"),
        ({"percent": "rho"}, "--percent rho"),
        ({"columns": {"rating": "Class"}, "pd": 0.1}, "--column rating=Class"),
        ({"columns": {"asset_class": "Class"}}, "--column asset_class=Class"),
        ({"accept": "Klass"}, "--accept Klass"),
    ],
)
def test_option_without_effect(tape, options, flag):
    with pytest.warns(UserWarning, match=rf"\({flag}\) has no effect"):
        hl.read_portfolio(tape({"Class": ["A"]}), rho=0.1, **options)


def test_where_keeps_rows_and_only_their_faults(write):
    path = write("Date,exposure,pd\n2025,1,0.1\n2026,2,0.1\n2025,x,0.1\n2026,4,0.1\n")
    assert hl.read_portfolio(path, rho=0.1, where={"date": 2026}).exposure.tolist() == [2, 4]
    with pytest.raises(hl.PortfolioError, match=r"Date=2027\) matches no loan.*'2025', '2026'"):
        hl.read_portfolio(path, rho=0.1, where={"Date": [2026, 2027]})


def test_where_hides_no_doubt_about_the_rows_it_keeps(tape):
    path = tape({"Desk": ["A"] * 600 + ["B"] * 2, "Denomination": ["EUR", "USD"]}, 602)
    assert "'Denomination' has" in read_book(path, rho=0.1, where={"Desk": "B"}).warnings[0]


def test_where_hides_neither_percentages_nor_rows_that_slid(write):
    with pytest.warns(UserWarning, match="rows that were not kept have numbers above 1"):
        hl.read_portfolio(write("exposure,pd,desk\n1,0.5,A\n2,3,B\n"), rho=0.1, where={"desk": "A"})
    path = write("exposure,pd,desk\n1,0.1,A\n1,0.1,A\n1,500,0.1,A\n")
    with pytest.raises(hl.PortfolioError, match="line 4: the row has 4 cells"):
        hl.read_portfolio(path, rho=0.1, where={"desk": "A"})
