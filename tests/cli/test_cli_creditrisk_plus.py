"""CreditRisk+ from the command line and in a batch gives what it gives from Python."""

import csv
import io
import json
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import pytest

import haarloss as hl

BOOK = hl.Portfolio([50, 30, 80, 10], [0.1, 0.2, 0.05, 0.3], sector=["z", "a", "z", "a"])
ROWS = "50,0.1,0.1,z\n30,0.2,0.2,a\n80,0.05,0.2,z\n10,0.3,0.05,a\n"
VARIANCES = {"a": 0.25, "z": 4}
RISK = "risk sectors.csv --model creditrisk+"


def shortfall(variance=VARIANCES):
    loss = hl.creditrisk_plus(BOOK, sector_variance=variance)
    return pytest.approx(loss.expected_shortfall(0.999), 1e-9)


@pytest.fixture
def cli(cli):
    Path("sectors.csv").write_text(f"exposure,pd,PD volatility,sector\n{ROWS}")
    return cli


def test_a_column_of_standard_deviations(cli):
    run = cli(f"{RISK} --json")
    json.loads(run.out, parse_constant=pytest.fail)
    assert (run.json["expected_shortfall"], run.json["warnings"]) == ([shortfall()], [])


def test_one_number_sets_the_column_aside(cli):
    found = cli(f"{RISK} --sector-variance 0.7 --json").json
    assert (found["expected_shortfall"], found["warnings"]) == ([shortfall(0.7)], [])


@pytest.mark.parametrize(
    "text",
    [
        "sector,variance\nz,4\na,0.25\nother,1\n",
        "z,4\na,0.25\n",
        "Sektor;Varianz\nz;4\na;0,25\n",
        "0.25\n4\n",
        "variance\n0.25\n4\n",
    ],
)
def test_a_file_of_variances(cli, text):
    Path("v.csv").write_text(text)
    assert cli(f"{RISK} --sector-variance v.csv --json").json["expected_shortfall"] == [shortfall()]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("sector,volatility\nz,2\na,0.5\n", "square any standard deviations"),
        ("std\n0.5\n2\n", "square any standard deviations"),
        ("z,4\n", "lacks 'a'"),
        ("z,4\nz,1\na,1\n", "one row"),
        ("z,4\na,high\n", "line 2"),
        ("z,4,1\na,1,1\n", "a sector and its variance"),
    ],
)
def test_a_bad_file_of_variances(cli, text, words):
    Path("v.csv").write_text(text)
    run = cli(f"{RISK} --sector-variance v.csv")
    assert (run.status, words in run.err) == (1, True), run.err


def test_weights_are_matched_with_the_file_by_their_columns(cli):
    rows = ROWS.replace("z", "1,0").replace("a", "0,1")
    Path("weights.csv").write_text(f"exposure,pd,x,z,a\n{rows}")
    Path("v.csv").write_text("a,0.25\nz,4\n")
    run = cli(
        "risk weights.csv --model creditrisk+ --column weights=z,a --sector-variance v.csv --json"
    )
    assert run.json["expected_shortfall"] == [shortfall()]


def test_the_table_and_every_file(cli):
    run = cli(f"{RISK} --contributions c.csv --plot p.svg --report r.html")
    assert (run.status, run.err) == (0, "")
    rows = csv.DictReader(Path("c.csv").read_text(encoding="utf-8-sig").splitlines())
    assert sum(float(row["expected_shortfall"]) for row in rows) == pytest.approx(
        shortfall().expected, 1e-4
    )
    page = Path("r.html").read_text(encoding="utf-8")
    assert "CreditRisk+" in page
    assert "Gaussian" not in page


@pytest.mark.parametrize(
    ("words", "status", "names"),
    [
        (f"{RISK} --dof 5", 2, ["--dof", "creditrisk+"]),
        (f"{RISK} --factor-correlation 0.5", 2, ["--factor-correlation", "creditrisk+"]),
        (f"{RISK} --lgd 0.5 --lgd-std 0.2", 1, ["lgd_std", "CreditRisk+"]),
        (f"{RISK} --sector-variance -1", 2, ["sector_variance must be"]),
        (f"{RISK} --sector-variance 1 --column pd_std=pd", 2, ["not both"]),
        (f"{RISK} --rho 0.2", 0, ["--rho", "no effect"]),
        ("risk book.csv --model creditrisk+", 1, ["--sector-variance", "pd_std"]),
        ("risk book.csv --sector-variance 1", 2, ["--sector-variance", "--model creditrisk+"]),
        ("risk sectors.csv", 1, ["no asset correlation", "--rho"]),
    ],
)
def test_what_does_not_go_together(cli, words, status, names):
    run = cli(words)
    assert run.status == status, run.err
    assert [name for name in names if name not in run.err] == []


def test_standard_deviations_in_another_unit_than_the_pd_are_doubted(cli):
    Path("percent.csv").write_text("exposure,PD (%),pd_std\n5,2,0.1\n7,3,0.2\n")
    words = "risk percent.csv --model creditrisk+ --json"
    (warning,) = cli(words).json["warnings"]
    assert "--percent pd_std" in warning
    found = cli(f"{words} --percent pd_std").json
    assert found["warnings"] == []
    assert found["std"] == pytest.approx((0.5 + 1.47 + (0.06 * 0.31) ** 2) ** 0.5)


def test_a_batch_on_the_command_line(cli):
    Path("desks.csv").write_text(
        "desk,exposure,pd,pd_std,sector\n"
        + "".join(f"{desk},{row}\n" for desk in "xy" for row in ROWS.split())
    )
    for words in ("sectors.csv", "desks.csv --group-by desk"):
        run = cli(f"batch {words} --model creditrisk+")
        found = [float(row["expected_shortfall"]) for row in csv.DictReader(io.StringIO(run.out))]
        assert found == [shortfall()] * (1 + ("desk" in words))


def test_run_batch(cli):
    books = {"file": "sectors.csv", "book": BOOK}
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        given = hl.run_batch(
            books, model="creditrisk+", sector_variance=VARIANCES, executor=executor
        )
    assert [each.expected_shortfall[0] for each in given.values()] == [shortfall()] * 2
    from_column = hl.run_batch(books, model="creditrisk+")
    assert from_column["file"].expected_shortfall[0] == shortfall()
    assert "sector_variance" in str(from_column["book"].error)
    with pytest.raises(ValueError, match=r"dof .* creditrisk\+"):
        hl.run_batch(books, model="creditrisk+", sector_variance=1, dof=5)
    with pytest.raises(ValueError, match="model must be"):
        hl.run_batch(books, model="vasicek")
