"""Loan tapes that go wrong, and the flags in each message, which are run as they are printed."""

import json
import re
import shlex
from pathlib import Path

import pytest

TAPES = Path(__file__).parent / "tapes"
# The figures are those of the same loans given as arrays, where the file can settle them.
CASES = json.loads((TAPES / "cases.json").read_text())
# These need their cells mended, which no flag does.
NO_FLAG_GIVES_THE_FIGURES = {"sector_typo.csv", "formulas_zero.xlsx", "formulas_empty.xlsx"}
WORD = r"""(?:'[^']*'|"[^"]*"|[^\s'"()])+"""


def remedies(message):
    """The arguments of each remedy. Flags that are joined by "and" belong together."""
    found = []
    for hint in re.finditer(
        rf"(\) and [^(]*)?\(?(--[a-z-]+[ =]{WORD}?)(?=\)|, --| or --)", message
    ):
        words = [word.strip('"') for word in shlex.split(hint[2])]
        if hint[1]:
            found[-1] += words
        else:
            found.append(words)
    return found


def is_right(result, case):
    return result["expected_loss"] == pytest.approx(case["expected_loss"], 1e-12) and result[
        "expected_shortfall"
    ] == pytest.approx([case["expected_shortfall"]], 2e-4)


@pytest.mark.parametrize("name", CASES)
def test_tape_gives_the_right_figures_or_a_warning_whose_flags_settle_it(cli, name):
    if name.endswith(".xlsx"):
        pytest.importorskip("openpyxl")
    case = CASES[name]
    command = ["risk --json", str(TAPES / name), *case["args"]]
    first = cli(*command).json
    if "message_naming" not in case or name == "records.json":
        assert is_right(first, case)
        assert len(first["warnings"]) == (name == "sector_one_factor.csv")
        return
    warning = first["warnings"][0]
    assert case["message_naming"] in warning
    results = [cli(*command, *flags).json for flags in remedies(warning)]
    assert results or name == "formulas_empty.xlsx"
    assert not any(warning in result["warnings"] for result in results)
    if "expected_loss" in case and name not in NO_FLAG_GIVES_THE_FIGURES:
        assert is_right(results[0], case)
        assert results[0]["warnings"] == []


def test_the_currencies_that_were_warned_of_can_be_converted(cli):
    Path("fx.csv").write_text("EUR,1\nUSD,0.9\n")
    for header in ("Deal Currency", "Denom"):
        Path("t.csv").write_text(
            f"exposure,pd,rho,lgd,{header}\n5,0.1,0.2,1,EUR\n10,0.1,0.2,1,USD\n"
        )
        assert "(--fx)" in cli("risk t.csv").err
        (remedy,) = remedies(cli("risk t.csv --fx fx.csv").err)
        result = cli("risk t.csv --fx fx.csv --json", *remedy).json
        assert (result["exposure"], result["warnings"]) == (14, [])


def test_a_matrix_without_sectors_says_where_they_may_be(cli):
    Path("t.csv").write_text("exposure,pd,rho,Branche\n5,0.1,0.2,Bau\n7,0.1,0.2,Handel\n")
    Path("m.csv").write_text(",Bau,Handel\nBau,1,0\nHandel,0,1\n")
    command = "risk t.csv --factor-correlation m.csv --json"
    result = cli(command, *remedies(cli(command).err)[0]).json
    assert result["std"] == pytest.approx((0.09 * (25 + 49)) ** 0.5, 1e-9)


def test_columns_of_weights_are_not_passed_over(cli):
    Path("t.csv").write_text("exposure,pd,rho,lgd,w1,w2\n5,0.1,0.2,1,1,0\n7,0.1,0.2,1,0,1\n")
    (warning,) = cli("risk t.csv --json").json["warnings"]
    result = cli("risk t.csv --json", *remedies(warning)[0]).json
    assert result["warnings"] == []
    assert result["std"] == pytest.approx((0.09 * (25 + 49)) ** 0.5, 1e-9)


LONG = "LGD in a downturn as approved by the risk committee in its meeting of last spring"


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        ("exposure,pd\n5,0.1\n", ""),
        ("Exposure class,Drawn balance,pd,rho\nBank,5,0.1,0.2\n", ""),
        ("Exposure,EAD,pd,rho\n5,6,0.1,0.2\n", ""),
        ("exposure,pd_1y,rho\n5,0.1,0.2\n", ""),
        (f"exposure,pd,rho,{LONG}\n5,0.1,0.2,0.4\n", ""),
        ('exposure,pd,rho,"LGD\ndownturn"\n5,0.1,0.2,0.4\n', ""),
        ("exposure,pd,rho,Bank's LGD $x\\y\n5,0.1,0.2,0.4\n", ""),
        ("exposure,pd,rho\n5,2.5,0.2\n", ""),
        ("exposure,pd,rho,LGD (%)\n5,0.1,0.2,0.4\n", ""),
        ("exposure,pd,rho\n5,1%,0.2\n6,0.5,0.2\n", ""),
        ("exposure;pd;rho\n1,234;1%;20%\n", ""),
        ("exposure,pd,rho,lgd,recovery\n5,0.1,0.2,0.4,0.4\n", ""),
        (
            "exposure,pd,rho,Kind\n5,0.1,0.2,\n6,0.1,0.2,a\n",
            "--column sector=Kind --factor-correlation 0",
        ),
        ("exposure,pd,rho,Who\n5,0.1,0.2,A\n6,0.2,0.2,A\n", "--column borrower=Who"),
        ("id,exposure,pd,rho\nСбербанк,5,0.1,0.2\n".encode("cp1251"), ""),  # noqa: RUF001
        ("id,exposure,pd,rho\n銀行株式会社,5,0.1,0.2\n".encode("shift_jis"), ""),
        ("exposure,pd,rho\n5,0.1,0.2\n6,n/a,0.2\n", ""),
        ("exposure,pd,rho\n5,0.1,0.2\n", "--contributions names.xlsx"),
    ],
    ids=lambda case: ascii(case)[:40],
)
def test_each_flag_in_an_error_gets_past_it(cli, content, flags):
    Path("bad.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    command = f"risk bad.csv --json --tol 0.01 {flags}"
    status, _, error = cli(command)
    assert status != 0
    assert remedies(error)
    for remedy in remedies(error):
        assert cli(command, *remedy).status == 0, remedy


def test_the_sheet_in_an_error_is_one_that_holds_a_book(cli):
    book = pytest.importorskip("openpyxl").Workbook()
    for title in ("Q3 final", "Q4"):
        sheet = book.create_sheet(title)
        sheet.append(["exposure", "pd", "rho"])
        sheet.append([5, 0.1, 0.2])
    book.save("two.xlsx")
    (remedy,) = remedies(cli("risk two.xlsx").err)
    assert cli("risk two.xlsx --json", *remedy).json["expected_loss"] == 0.5
    assert "'two.xlsx:Q3 final'" in cli("risk book.csv --pd-scale two.xlsx --column rating=id").err


@pytest.mark.parametrize(
    "words",
    [
        "risk book.csv --contributions out.XLSX",
        "risk book.csv --contributions out.csv.gz",
        "risk book.csv --report out.pdf",
        "batch book.csv --output out.parquet",
    ],
)
def test_output_with_the_extension_of_another_format_is_bad_usage(cli, words):
    status, _, error = cli(words)
    assert (status, "cannot end in" in error) == (2, True)
    assert not list(Path().glob("out*"))


@pytest.mark.parametrize("name", ["out", "out.CSV", "out.2026", "tmp.Xa81kQ0zLm"])
def test_output_needs_no_extension(cli, name):
    assert cli(f"risk book.csv --contributions {name}").status == 0
    assert Path(name).read_text().startswith("row,")


def test_where_takes_any_value_of_one_column_and_all_columns(cli):
    flags = "--where id=B --where id=C --where id=007 --where lgd=0.4 --where lgd=1"
    assert cli(f"risk book.csv --json {flags}").json["exposure"] == 290
    assert cli("risk book.csv --where id").status == 2
