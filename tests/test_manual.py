"""The manual's examples run, its links lead somewhere, and its reference misses no name."""

import inspect
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pandas
import pytest

import haarloss as hl
from haarloss._cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# What the examples take for granted.
PREAMBLE = """
import matplotlib, pandas
import haarloss as hl
matplotlib.use("agg")
frame = pandas.read_csv("loans.csv")
"""


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def commands(page):
    """Those that need no cluster."""
    joined = (block.replace("\\\n", "") for block in blocks(page, "sh"))
    lines = (line for block in joined for line in block.splitlines())
    return [line for line in lines if line.startswith("haarloss ") and "--scheduler" not in line]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A working directory with the files that the examples name."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    shutil.copytree(ROOT / "examples", tmp_path / "scenarios")
    monkeypatch.chdir(tmp_path)
    loans = pandas.read_csv("examples/loans.csv")
    loans.assign(desk=loans.index % 2).to_csv("loans.csv", index=False)
    loans.rename(columns={"exposure": "Drawn"}).to_excel("loans.xlsx", index=False)
    return tmp_path


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run_without_a_warning(page, folder):
    script = folder / "example.py"
    script.write_text("\n".join([PREAMBLE, *blocks(page, "python")]), encoding="utf-8")
    finished = subprocess.run([sys.executable, script], capture_output=True, text=True, check=False)
    assert finished.returncode == 0, finished.stderr
    assert "AccuracyWarning" not in finished.stderr


@pytest.mark.parametrize("command", [line for page in PAGES for line in commands(page)])
def test_commands_run(command, folder):
    words = []
    for word in shlex.split(command, comments=True)[1:]:
        words += map(str, folder.glob(word)) if "*" in word else [word]
    assert main(words) == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
            assert anchor in slugs, f"{target}#{anchor}"


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    names = {name for name in hl.__all__ if not name.startswith("_")}
    for value in (getattr(hl, name) for name in hl.__all__):
        if inspect.isclass(value) and not issubclass(value, Exception):
            names |= {*dir(value), *getattr(value, "__annotations__", ())}
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", reference))))
    assert {name for name in names if not name.startswith("_")} <= words
