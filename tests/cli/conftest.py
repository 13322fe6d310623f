"""Run the command in this process, in an empty folder that holds one small book."""

import json
from pathlib import Path
from typing import NamedTuple

import pytest

from haarloss import LossDistribution
from haarloss._cli import main

BOOK = """\
id,exposure,pd,lgd,rho
007,100,0.01,0.5,0.2
B,250,0.02,0.4,0.15
C,40,0.05,1,0.1
D,600,0.002,0.5,0.24
E,80,0.03,0.25,0.12
"""


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """A function of the arguments, as one string to split at spaces and any more to keep whole."""
    monkeypatch.chdir(tmp_path)
    Path("book.csv").write_text(BOOK)

    def run(words, *whole):
        status = main([*words.split(), *whole])
        return Run(status, *capsys.readouterr())

    return run


@pytest.fixture
def missed_tolerance(monkeypatch):
    """Make the engine say that it missed the tolerance, which takes it long to do for real."""
    text = "the relative error reached is 0.003"
    monkeypatch.setattr(LossDistribution, "_level_warning", lambda *_: text)
    return text
