"""`haarloss risk`: its figures are the library's, in every output."""

import base64
import csv
import os
import re
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import haarloss as hl

SECTORS = """\
exposure,pd,rho,sector
100,0.02,0.3,steel
200,0.03,0.3,autos
300,0.01,0.3,retail
100,0.04,0.3,autos
"""


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text.append(data)


def read_csv(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def row_of(out, name):
    (line,) = (line for line in out.splitlines() if line.startswith(name))
    return [float(cell.strip("%").replace(",", "")) for cell in line.removeprefix(name).split()]


def test_a_known_answer(cli):
    Path("equal.csv").write_text("exposure,pd\n" + "1,0.01\n" * 20)
    result = cli("risk equal.csv --rho 0 --lgd 1 --json").json
    assert (result["obligors"], result["exposure"], result["levels"]) == (20, 20, [0.999])
    assert result["value_at_risk"] == pytest.approx([3])
    assert result["expected_shortfall"] == pytest.approx([3.044024])


def test_json_is_the_library_to_the_last_digit(cli):
    levels = [0.999, 0.9]
    run = cli("risk book.csv --level 0.999 --level 0.9 --tol 1e-5 --workers 2 --json")
    result, loss = run.json, hl.loss_distribution(hl.read_portfolio("book.csv"), tol=1e-5)
    found = [loss.concentration(level) for level in levels]
    assert run.err == ""
    assert "exposure" in " ".join(result.pop("notes"))
    assert result == {
        "obligors": 5,
        "rows": 5,
        "exposure": 1070,
        "expected_loss": pytest.approx(loss.mean(), rel=1e-15),
        "std": loss.std(),
        "levels": levels,
        "value_at_risk": loss.value_at_risk(levels).tolist(),
        "expected_shortfall": loss.expected_shortfall(levels).tolist(),
        "economic_capital": loss.economic_capital(levels).tolist(),
        "value_at_risk_error": [loss.error(level).value_at_risk for level in levels],
        "expected_shortfall_error": [loss.error(level).expected_shortfall for level in levels],
        "asymptotic_value_at_risk": [each.asymptotic_value_at_risk for each in found],
        "granularity_adjustment": [each.granularity_adjustment for each in found],
        "hhi": found[0].hhi,
        "effective_names": found[0].effective_names,
        "tol": 1e-5,
        "warnings": [],
    }


def test_the_terminal_shows_the_figures_and_the_largest_names_first(cli):
    status, out, err = cli("risk book.csv --level 0.999 --level 0.99")
    result = cli("risk book.csv --level 0.999 --level 0.99 --json").json
    assert (status, err) == (0, "")
    assert all(note in out for note in result["notes"])
    for name, key in [
        ("Value at risk", "value_at_risk"),
        ("Expected shortfall", "expected_shortfall"),
        ("Economic capital", "economic_capital"),
        ("Asymptotic VaR", "asymptotic_value_at_risk"),
        ("Granularity adjustment", "granularity_adjustment"),
    ]:
        assert row_of(out, name) == pytest.approx(result[key], abs=1e-3)
    book = hl.read_portfolio("book.csv")
    shares = hl.loss_distribution(book).contributions(0.999).expected_shortfall
    ranked = out.split("Largest contributors at 99.9%")[1].splitlines()[3:]
    assert [line.split()[0] for line in ranked] == book.ids[np.argsort(-shares)].tolist()
    assert row_of(out, "007")[3] == pytest.approx(shares[0], abs=1e-3)


def test_loans_of_one_borrower_are_one_obligor(cli):
    Path("b.csv").write_text("borrower,exposure,pd\nX,10,0.01\nY,5,0.02\nX,30,0.01\n")
    out = cli("risk b.csv --rho 0.2").out
    assert (row_of(out, "Obligors"), row_of(out, "Loans"), row_of(out, "X ")[0]) == ([2], [3], 40)


def test_reading_flags_reach_the_reader(cli):
    text = "Näme;Owed;Grade;Loss\nA;1.000;AA;50\nB;2.500;B;40\n"
    Path("odd.csv").write_text(text, encoding="cp850")
    Path("scale.csv").write_text("rating,pd\nAA,0.001\nB,0.05\n")
    result = cli(
        "risk odd.csv --json --rho basel --pd-scale scale.csv --encoding cp850 --decimal , "
        "--column exposure=Owed --column rating=Grade --column lgd=Loss --percent lgd "
        "--column ids=Näme"
    ).json
    loss = hl.loss_distribution(
        hl.Portfolio([1000, 2500], [0.001, 0.05], lgd=[0.5, 0.4], rho="basel")
    )
    assert result["expected_shortfall"] == pytest.approx([loss.expected_shortfall(0.999)], 1e-12)


def test_model_flags_reach_the_engine(cli):
    result = cli("risk book.csv --json --dof 6 --lgd 0.4 --lgd-std 0.2 --tol 0.01 --seed 3").json
    book = hl.read_portfolio("book.csv", lgd=0.4, lgd_std=0.2)
    loss = hl.loss_distribution(book, dof=6, tol=0.01, seed=3)
    assert result["expected_shortfall"] == [loss.expected_shortfall(0.999)]


def test_a_labelled_matrix_is_matched_to_sectors_by_name(cli):
    Path("s.csv").write_text(SECTORS)
    Path("m.csv").write_text(
        ",steel,autos,retail\nsteel,1,0.8,0\nautos,0.8,1,0.3\nretail,0,0.3,1\n"
    )
    result = cli("risk s.csv --factor-correlation m.csv --tol 0.01 --json").json
    in_sorted_order = [[1, 0.3, 0.8], [0.3, 1, 0], [0.8, 0, 1]]
    book = hl.read_portfolio("s.csv")
    loss = hl.loss_distribution(book, factor_correlation=in_sorted_order, tol=0.01)
    assert result["expected_shortfall"] == [loss.expected_shortfall(0.999)]


@pytest.mark.parametrize("command", ["risk s.csv --json", "haar s.csv --json", "batch s.csv"])
def test_sectors_without_a_correlation_are_one_factor_with_a_warning(cli, command):
    Path("s.csv").write_text(SECTORS)
    run, plain = cli(command), cli(f"{command} --column sector=")
    assert run.status == 0
    assert "'sector' was not used, so the book has one factor" in run.err
    assert "--factor-correlation" in run.err
    assert "warning" not in plain.err
    figures = re.compile(r"\d+\.\d{4,}")
    assert figures.findall(run.out) == figures.findall(plain.out) != []


def test_a_book_for_each_sector_needs_no_correlation_and_no_warning(cli):
    Path("s.csv").write_text(SECTORS)
    status, _, err = cli("batch s.csv --group-by sector")
    assert (status, "warning" in err) == (0, False)


def test_weights_come_from_repeated_columns(cli):
    Path("w.csv").write_text("exposure,pd,rho,A,B\n10,0.02,0.3,1,0\n20,0.03,0.3,0.5,0.5\n")
    flags = "--column weights=A --column weights=B --factor-correlation 0.2 --tol 0.01"
    book = hl.Portfolio([10, 20], [0.02, 0.03], rho=0.3, weights=[[1, 0], [0.5, 0.5]])
    loss = hl.loss_distribution(book, factor_correlation=0.2, tol=0.01)
    assert cli(f"risk w.csv --json {flags}").json["std"] == loss.std()


def test_contributions_hold_every_row_at_the_highest_level(cli):
    cli("risk book.csv --level 0.999 --level 0.9 --json --contributions out.csv")
    rows = read_csv("out.csv")
    shares = hl.loss_distribution(hl.read_portfolio("book.csv")).contributions(0.999)
    assert [(row["row"], row["id"], row["level"]) for row in rows[:2]] == [
        ("0", "007", "0.999"),
        ("1", "B", "0.999"),
    ]
    for measure in ("expected_loss", "std", "value_at_risk", "expected_shortfall"):
        assert [float(row[measure]) for row in rows] == getattr(shares, measure).tolist()


@pytest.mark.parametrize(
    ("name", "start"), [("t.png", b"\x89PNG"), ("t.SVG", b"<?xml"), ("t.pdf", b"%PDF")]
)
def test_the_plot_has_the_format_of_its_name(cli, name, start):
    assert cli(f"risk book.csv --json --plot {name}").status == 0
    assert Path(name).read_bytes().startswith(start)
    assert sorted(os.listdir()) == ["book.csv", name]


def test_the_report_is_self_contained_and_repeatable(cli):
    Path("s.csv").write_text(SECTORS)
    words = "risk s.csv --lgd 0.5 --factor-correlation 0.35 --tol 0.01 --report"
    cli(words, "r.html")
    page = Page("r.html")
    links = [value for _, attrs in page.tags for key, value in attrs.items() if key == "src"]
    assert not {tag for tag, _ in page.tags} & {"script", "link", "a", "iframe", "object"}
    assert not re.search(r"url\(|@import|https?:", Path("r.html").read_text(encoding="utf-8"))
    assert len(links) == 2
    for image in links:
        drawing = base64.b64decode(image.removeprefix("data:image/svg+xml;base64,"), validate=True)
        assert ElementTree.fromstring(drawing).tag.endswith("svg")
    assert {"s.csv", "--lgd 0.5", "0.35", "0.01", "autos"} <= set(page.text)
    cli(words, "again.html")
    assert Path("again.html").read_bytes() == Path("r.html").read_bytes()


def test_names_stay_text_in_every_output(cli):
    names = ["<script>x</script>", "=1+1", "in \x1b[31mred", "$\\frac$ 銀行"]
    lines = [f"{name},{10 * size},0.05" for size, name in enumerate(names, 1)]
    Path("a&b.csv").write_text("\n".join(["id,exposure,pd", *lines]), encoding="utf-8")
    status, out, err = cli("risk a&b.csv --rho 0.2 --contributions c.csv --report r.html")
    shown = [names[0], names[1], r"in \x1b[31mred", names[3]]
    assert (status, err) == (0, "")
    assert all(name in out for name in shown)
    assert {*shown, "a&b.csv"} <= set(Page("r.html").text)
    assert [row["id"] for row in read_csv("c.csv")] == [shown[0], "'=1+1", *shown[2:]]
    assert Path("c.csv").read_bytes().startswith(b"\xef\xbb\xbfrow,")


@pytest.mark.parametrize("rows", ["0,0.5", "5,0", "5,1", "5,0.0001", "5,0.0005\n0,1"])
def test_books_with_little_or_no_risk_get_every_output(cli, rows):
    Path("flat.csv").write_text(f"exposure,pd\n{rows}\n")
    words = "risk flat.csv --rho 0.2 --contributions c.csv --report r.html"
    status, out, err = cli(words)
    assert (status, err) == (0, "")
    assert "nan" not in out + Path("c.csv").read_text()
    assert cli("risk flat.csv --rho 0.2 --json").json["value_at_risk"] == [5 * (rows == "5,1")]


def test_a_missed_tolerance_reaches_every_output(cli, missed_tolerance):
    run = cli("risk book.csv --json --report r.html")
    assert run.json["warnings"] == [missed_tolerance]
    assert run.err == f"haarloss: warning: {missed_tolerance}\n"
    assert missed_tolerance in Page("r.html").text
    assert missed_tolerance in cli("risk book.csv").out


def test_a_row_left_out_is_a_warning_in_every_command(cli):
    Path("t.csv").write_text("id,exposure,pd,rho\nA,10,0.1,0.2\nB,20,0.1,0.2\nTotal,30,,\n")
    risk = cli("risk t.csv --json --report r.html")
    haar, batch = cli("haar t.csv --json"), cli("batch t.csv --output out.csv")
    (warning,) = risk.json["warnings"]
    assert (risk.json["exposure"], haar.json["warnings"]) == (30, [warning])
    assert all(warning in run.err for run in (risk, haar, batch))
    assert ("div", {"class": "warning", "role": "alert"}) in Page("r.html").tags
    assert read_csv("out.csv")[0]["warning"] == warning
