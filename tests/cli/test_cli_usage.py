"""Help, the version, and what bad usage and bad books get."""

import os
import re
import shlex
import sys
from pathlib import Path

import pytest

import haarloss as hl
from haarloss._cli.arguments import build_parser
from haarloss._kernels import VARIANT

MANUAL = Path(__file__).parents[2] / "docs" / "command-line.md"


def test_version_names_the_kernel(cli):
    status, out, _ = cli("--version")
    assert status == 0
    assert hl.__version__ in out
    assert VARIANT in out


@pytest.mark.parametrize("command", ["", "risk", "haar", "batch", "what-if", "compare"])
def test_help_has_examples_that_parse_and_flags_that_are_in_the_manual(cli, command):
    status, out, _ = cli(f"{command} --help")
    examples = re.findall(r"^  haarloss (.*)", out, re.MULTILINE)
    assert status == 0
    assert examples
    for example in examples:
        build_parser().parse_args(shlex.split(example))
    manual = MANUAL.read_text(encoding="utf-8")
    assert [flag for flag in re.findall(r"--[a-z-]+", out) if flag not in manual] == []


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "required"),
        ("rsik book.csv", "invalid choice"),
        ("risk", "FILE"),
        ("risk book.csv --lev 0.99", "unrecognized"),
        ("risk book.csv --level 99.9", "such as 0.999"),
        ("risk book.csv --level 99.9%", "such as 0.999"),
        ("risk book.csv --level nan", "not a number"),
        ("risk book.csv --rho 15", "basel or a fraction"),
        ("risk book.csv --rho 1", "basel or a fraction"),
        ("risk book.csv --lgd 45", "fraction"),
        ("risk book.csv --lgd 0,45", "such as 0.25"),
        ("risk book.csv --column exposure", "FIELD=COLUMN"),
        ("risk book.csv --column pd=a --column pd=b", "twice"),
        ("risk book.csv --column colour=id", "colour"),
        ("risk book.csv --percent colour", "colour"),
        ("risk book.csv --encoding martian", "martian"),
        ("risk book.csv --tol 0", "tol"),
        ("risk book.csv --dof -1", "dof"),
        ("risk book.csv --workers 0", "at least 1"),
        ("risk book.csv --seed 1.5", "whole number"),
        ("risk book.csv --factor-correlation 60", "[-1, 1]"),
        ("risk book.csv --plot tail.doc", ".png"),
        ("risk book.csv --report missing/r.html", "no folder"),
        ("risk book.csv --report book.csv", "an input"),
        ("risk book.csv --contributions ./book.csv", "an input"),
        ("risk other.csv --pd-scale book.csv --contributions book.csv", "an input"),
        ("risk other.csv --factor-correlation book.csv --report book.csv", "an input"),
        ("risk book.csv --contributions out --report out", "another output"),
        ("risk - --pd-scale -", "standard input"),
        ("haar book.csv -m 99", "99"),
        ("haar book.csv --column colour=id", "colour"),
        ("batch book.csv --output book.csv", "an input"),
        ("batch book.csv book.csv", "2 times"),
        ("batch book.csv --tol 5", "tol"),
        ("batch book.csv --column colour=id", "colour"),
        ("batch book.csv --workers 2 --scheduler x", "not both"),
    ],
)
def test_bad_usage_ends_with_2_and_touches_nothing(cli, words, message):
    before = Path("book.csv").read_bytes()
    status, out, err = cli(words)
    assert (status, out) == (2, "")
    assert message in err
    assert os.listdir() == ["book.csv"]
    assert Path("book.csv").read_bytes() == before


@pytest.mark.parametrize("command", ["risk --report out.html", "haar"])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "bad.csv"),
        (b"", "bad.csv"),
        (b"\x00\x01\x02\xff" * 50, "bad.csv"),
        (b"exposure,pd\n1,0.1\n", "--rho"),
        (b"exposure,pd,rho\n1,0.1,0.2\n-5,0.1,0.2\n", "-5"),
        (b"exposure,pd,rho\n1,0.1,0.2\n1,,0.2\n", "line 3"),
        (b"exposure,pd,rho\n1,0.1,0.2\n1,\x1b[2J,0.2\n", "line 3"),
    ],
)
def test_a_bad_book_ends_with_1_and_a_plain_message(cli, command, content, message):
    if content is not None:
        Path("bad.csv").write_bytes(content)
    status, out, err = cli(f"{command} bad.csv")
    assert (status, out) == (1, "")
    assert err.startswith("haarloss: error: ")
    assert message in err
    assert "\x1b" not in err
    assert not Path("out.html").exists()


@pytest.mark.parametrize(
    ("module", "words", "extra"),
    [
        ("matplotlib", "risk book.csv --report r.html", "plot"),
        ("distributed", "batch book.csv --scheduler unused", "dask"),
    ],
)
def test_a_missing_extra_says_how_to_install_it(cli, monkeypatch, module, words, extra):
    monkeypatch.setitem(sys.modules, module, None)
    status, _, err = cli(words)
    assert status == 1
    assert f'pip install ".[{extra}]"' in err
